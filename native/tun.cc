#include "tun.h"

#include <linux/ethtool.h>
#include <linux/net_namespace.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "netlink.h"

#ifndef TUNGETDEVNETNS
#define TUNGETDEVNETNS _IO('T', 227)
#endif

namespace tapkit {

static ifreq Named(const std::string& name) {
  ifreq request{};
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  return request;
}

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

// The inode of the device's namespace, or 0 if we may not ask.
static ino_t NamespaceOf(int fd) {
  const Descriptor there(ioctl(fd, TUNGETDEVNETNS));
  struct stat status;
  return there.error() || fstat(there.get(), &status) < 0 ? 0 : status.st_ino;
}

static std::string HardwareAddressOf(int fd) {
  ifreq request{};
  ioctl(fd, SIOCGIFHWADDR, &request);
  return std::string(request.ifr_hwaddr.sa_data, ETH_ALEN);
}

bool IsSameTun(int fd, int other) {
  std::string name, other_name;
  if (GetTunName(fd, &name) || GetTunName(other, &other_name) || name != other_name) return false;
  return NamespaceOf(fd) == NamespaceOf(other) && HardwareAddressOf(fd) == HardwareAddressOf(other);
}

int GetTunNamespace(int fd, int* id) {
  const Descriptor there(ioctl(fd, TUNGETDEVNETNS));
  if (there.error()) return there.error();
  const Descriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (socket.error()) return socket.error();
  const Descriptor here(ioctl(socket.get(), SIOCGSKNS));
  if (here.error()) return here.error();
  struct stat theirs, ours;
  if (fstat(there.get(), &theirs) < 0 || fstat(here.get(), &ours) < 0) return -EPERM;
  *id = -1;
  if (theirs.st_ino == ours.st_ino) return 0;
  const int made = Request(RTM_NEWNSID, 0, rtgenmsg{}).Add(NETNSA_FD, there.get()).Add(NETNSA_NSID, -1).Send();
  if (made != 0 && made != -EEXIST) return made;
  return Request(RTM_GETNSID, 0, rtgenmsg{}).Add(NETNSA_FD, there.get()).Send([&](std::string_view payload) {
    *id = ValueOf<int32_t>(Attribute(AttributesOf<rtgenmsg>(payload), NETNSA_NSID), -1);
  });
}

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
