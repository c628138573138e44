#include <fcntl.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <cstdio>

#include "../../linux/tun.h"
// These headers must come after tun.h, which has to be the first to include the kernel's headers.
#include "../../linux/netlink.h"
#include "../../linux/tcp_diag.h"
#include "guest.h"

namespace tapkit {
namespace {

constexpr char kDevice[] = "tap0";
constexpr int kLoopback = 1;

std::string Line(const char* format, unsigned id) {
  char text[64];
  snprintf(text, sizeof text, format, id, id);
  return text;
}

// Enters a new network namespace. A privileged user keeps its capabilities. Any other user also gets a new user
// namespace, which maps only that user's uid and gid, each to itself.
void Unshare() {
  const unsigned user = geteuid(), group = getegid();
  const bool privileged = unshare(CLONE_NEWNET) == 0;
  if (!privileged) {
    Must(Check(unshare(CLONE_NEWUSER | CLONE_NEWNET)), "make a namespace");
    Must(WriteFile("/proc/self/setgroups", "deny"), "map the groups");
    Must(WriteFile("/proc/self/uid_map", Line("%u %u 1", user)), "map the user");
    Must(WriteFile("/proc/self/gid_map", Line("%u %u 1", group)), "map the group");
  }
  // These settings are conveniences, so failures are ignored. A container may mount /proc/sys read-only.
  constexpr char kPingGroups[] = "/proc/sys/net/ipv4/ping_group_range";
  if (WriteFile(kPingGroups, "0 2147483647")) WriteFile(kPingGroups, Line("%u %u", group));
  WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", "0");
  WriteFile("/proc/sys/net/ipv6/conf/default/accept_ra", "0");
  WriteFile("/proc/sys/net/ipv6/conf/default/accept_dad", "0");
}

template <size_t kCount>
int SendDescriptors(int socket, const int (&descriptors)[kCount]) {
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof descriptors)] = {};
  msghdr message{};
  message.msg_control = control;
  message.msg_controllen = sizeof control;
  cmsghdr* header = CMSG_FIRSTHDR(&message);
  header->cmsg_level = SOL_SOCKET;
  header->cmsg_type = SCM_RIGHTS;
  header->cmsg_len = CMSG_LEN(sizeof descriptors);
  memcpy(CMSG_DATA(header), descriptors, sizeof descriptors);
  return Check(sendmsg(socket, &message, 0));
}

}  // namespace

int Create(int count, char** arguments) {
  const bool offload = NumberIn(arguments[2]);
  Unshare();
  const Descriptor tun = OpenTun();
  Must(tun.error(), "open /dev/net/tun");
  Must(AttachTun(tun.get(), kDevice, IFF_TAP | IFF_NO_PI | (offload ? IFF_VNET_HDR : 0)), "make a device");
  constexpr unsigned long kOffloads = TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN;
  if (offload) Must(Check(ioctl(tun.get(), TUNSETOFFLOAD, kOffloads)), "set the offloads");
  Link link;
  Must(ReadLink(kDevice, kHere, &link), "find the device");
  Must(SetLinkAttribute(link.index, IFLA_MTU, NumberIn(arguments[0])), "set the MTU");
  Must(SetLinkAttribute(link.index, IFLA_TXQLEN, NumberIn(arguments[1])), "set the queue length");
  Must(SetLinkUp(kLoopback, true), "set the loopback up");
  Must(SetLinkUp(link.index, true), "set the device up");
  for (char** group = arguments + 4; group < arguments + count; group += 3) {
    const Address address{BytesOf(group[0]), static_cast<uint8_t>(NumberIn(group[1]))};
    const int error = AddAddress(link.index, address);
    // Skip an IPv6 address that cannot be added, because the kernel may have IPv6 disabled.
    if (error && address.bytes.size() == 16) continue;
    Must(error, "add an address");
    if (*group[2]) Must(AddRoute(link.index, "", BytesOf(group[2]), ""), "add a route");
  }
  if (*arguments[3]) RouteHostPorts(arguments[3], link.index, BytesOf(arguments[4]), BytesOf(arguments[6]));
  const Descriptor name_space(open("/proc/self/ns/net", O_RDONLY));
  Must(name_space.error(), "open the namespace");
  const Descriptor netlink = OpenNetlink();
  Must(netlink.error(), "open a netlink socket");
  const Descriptor diag = OpenTcpDiag();
  // A kernel may be built without sock_diag.
  Must(HasTcpDiag(diag.get()) ? SendDescriptors(STDOUT_FILENO, {name_space.get(), tun.get(), netlink.get(), diag.get()})
                              : SendDescriptors(STDOUT_FILENO, {name_space.get(), tun.get(), netlink.get()}),
       "send the descriptors");
  return 0;
}

}  // namespace tapkit
