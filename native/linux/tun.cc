#include "tun.h"

#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/net_namespace.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "netlink.h"
#include "portable.h"

#ifndef TUNGETDEVNETNS
#define TUNGETDEVNETNS _IO('T', 227)
#endif

namespace tapkit {

static ifreq Named(const std::string& name) {
  ifreq request{};
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  return request;
}

Descriptor OpenTun() { return Descriptor(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC)); }

int AttachTun(int fd, const std::string& name, int flags) {
  ifreq request = Named(name);
  request.ifr_flags = flags;
  return Check(ioctl(fd, TUNSETIFF, &request));
}

int GetTunName(int fd, std::string* name) {
  ifreq request{};
  if (ioctl(fd, TUNGETIFF, &request) < 0) return -errno;
  name->assign(request.ifr_name, strnlen(request.ifr_name, IFNAMSIZ));
  return 0;
}

static ino_t InodeOf(const Descriptor& name_space) {
  struct stat status;
  return StatusOf(name_space.get(), &status) == 0 ? status.st_ino : 0;
}

// These open the device's network namespace, and our own. Each fails without CAP_NET_ADMIN over that namespace.
static Descriptor OpenNamespaceOf(int fd) { return Descriptor(ioctl(fd, TUNGETDEVNETNS)); }

static Descriptor OpenOwnNamespace() {
  Descriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  return socket.error() ? std::move(socket) : Descriptor(ioctl(socket.get(), SIOCGSKNS));
}

// Whether `name_space` is this thread's namespace. If /proc is mounted, the check opens no file descriptor, so that a
// process which has run out of them can still restore its devices.
static bool IsOwnNamespace(const Descriptor& name_space) {
  struct stat status;
  const ino_t ours = StatusOf("/proc/thread-self/ns/net", &status) == 0 ? status.st_ino : InodeOf(OpenOwnNamespace());
  return ours != 0 && ours == InodeOf(name_space);
}

static bool IsShortage(int error) { return error == -EMFILE || error == -ENFILE || error == -ENOMEM; }

// Finds or assigns the id that the device's namespace has in ours. With an id, rtnetlink can reach that namespace
// without a file descriptor, which would keep it alive. `id` stays empty if the namespace cannot be determined.
static int GetTunNamespace(int fd, std::optional<int>* id) {
  const Descriptor there = OpenNamespaceOf(fd);
  if (there.error() == -EPERM) {
    // If we have CAP_NET_ADMIN over our own namespace but not over the device's, the device must be in another
    // namespace.
    const int error = OpenOwnNamespace().error();
    return error == 0 ? -ENODEV : IsShortage(error) ? error : 0;
  }
  if (there.error()) return IsShortage(there.error()) ? there.error() : 0;
  *id = kHere;
  if (IsOwnNamespace(there)) return 0;
  const int made = Request(RTM_NEWNSID, 0, rtgenmsg{}).Add(NETNSA_FD, there.get()).Add(NETNSA_NSID, -1).Send();
  if (made != 0 && made != -EEXIST) return IsShortage(made) ? made : -ENODEV;
  const int error = Request(RTM_GETNSID, 0, rtgenmsg{}).Add(NETNSA_FD, there.get()).Send([&](std::string_view payload) {
    *id = ValueOf<int32_t>(Attribute(AttributesOf<rtgenmsg>(payload), NETNSA_NSID), kHere);
  });
  return error == 0 && **id == kHere ? -ENODEV : error;
}

// Returns the device's MAC address, which is all zeros for a TUN device.
static std::string HardwareAddressOf(int fd) {
  ifreq request{};
  ioctl(fd, SIOCGIFHWADDR, &request);
  return std::string(request.ifr_hwaddr.sa_data, ETH_ALEN);
}

// Whether `link` matches everything that the file descriptor reveals about its device without privilege.
static bool Resembles(int fd, const Link& link) {
  // IFF_NO_PI is not compared, because TUNGETIFF uses the same bit for IFF_NOFILTER.
  constexpr int kTold = IFF_TUN | IFF_TAP | IFF_VNET_HDR | IFF_MULTI_QUEUE | IFF_PERSIST;
  ifreq request{};
  if (ioctl(fd, TUNGETIFF, &request) < 0) return false;
  const int flags = link.tun->flags | (link.tun->persistent ? IFF_PERSIST : 0);
  if ((flags ^ request.ifr_flags) & kTold) return false;
  return flags & IFF_TUN || link.hardware_address == HardwareAddressOf(fd);
}

bool IsSameTun(int fd, int other) {
  std::string name, other_name;
  if (GetTunName(fd, &name) || GetTunName(other, &other_name) || name != other_name) return false;
  const ino_t name_space = InodeOf(OpenNamespaceOf(fd));
  return name_space == InodeOf(OpenNamespaceOf(other)) && HardwareAddressOf(fd) == HardwareAddressOf(other);
}

int FindTun(int fd, int known_index, Link* link) {
  std::string name;
  std::optional<int> namespace_id;
  Link found;
  if (int error = GetTunName(fd, &name)) return error;
  if (int error = GetTunNamespace(fd, &namespace_id)) return error;
  if (int error = ReadLink(name, namespace_id.value_or(kHere), &found)) return error;
  if (!found.tun) return -ENODEV;
  // Without CAP_NET_ADMIN over either our namespace or the device's, the device may be elsewhere while another device
  // here has the same name. The flags and the MAC address usually tell the two apart. A TUN device has no MAC address,
  // so a local one with the same name and flags is mistaken for it. We then read the wrong device's settings, but lack
  // the privilege to change them.
  if (!namespace_id && (!Resembles(fd, found) || (known_index != 0 && found.index != known_index))) return -ENODEV;
  *link = found;
  return 0;
}

bool MayConfigureTun(int fd) { return IsOwnNamespace(OpenNamespaceOf(fd)); }

int GetTunOffloads(const std::string& name) {
  constexpr uint32_t kMostFeatures = 256;
  // TUN_F_USO4 and TUN_F_USO6, which are one feature and which older kernel headers lack.
  constexpr int kUdpSegmentation = 0x20 | 0x40;
  constexpr std::pair<std::string_view, int> kOffloads[] = {
      {"tx-checksum-ip-generic", TUN_F_CSUM},    {"tx-tcp-segmentation", TUN_F_TSO4},
      {"tx-tcp6-segmentation", TUN_F_TSO6},      {"tx-tcp-ecn-segmentation", TUN_F_TSO_ECN},
      {"tx-udp-segmentation", kUdpSegmentation},
  };
  const Descriptor socket(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (socket.error()) return socket.error();
  auto ask = [&](void* command) {
    ifreq request = Named(name);
    request.ifr_data = static_cast<char*>(command);
    return Check(ioctl(socket.get(), SIOCETHTOOL, &request));
  };

  std::vector<uint32_t> feature_words(2 + kMostFeatures / 32 * 4);
  auto* features = reinterpret_cast<ethtool_gfeatures*>(feature_words.data());
  features->cmd = ETHTOOL_GFEATURES;
  features->size = kMostFeatures / 32;
  if (int error = ask(features); error < 0) return error;
  if (features->size > kMostFeatures / 32) return -EOVERFLOW;
  std::vector<uint32_t> name_words(3 + kMostFeatures * ETH_GSTRING_LEN / 4);
  auto* names = reinterpret_cast<ethtool_gstrings*>(name_words.data());
  names->cmd = ETHTOOL_GSTRINGS;
  names->string_set = ETH_SS_FEATURES;
  if (int error = ask(names); error < 0) return error;

  int offloads = 0;
  for (uint32_t bit = 0; bit < names->len; bit++) {
    const char* text = reinterpret_cast<const char*>(names->data) + bit * ETH_GSTRING_LEN;
    if (!(features->features[bit / 32].active >> (bit % 32) & 1)) continue;
    for (const auto& [feature, flag] : kOffloads) {
      if (feature == std::string_view(text, strnlen(text, ETH_GSTRING_LEN))) offloads |= flag;
    }
  }
  return offloads;
}

}  // namespace tapkit
