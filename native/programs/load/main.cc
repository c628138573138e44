// tapkit-load sets up the Linux hosts at the endpoints of a benchmark, and generates their traffic. It must cost less
// CPU time than the code that is measured. src/cli/measure/Lab.ts and the programs in bench/ run it.
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <linux/veth.h>
#include <net/if.h>
#include <sched.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include <cstdio>

#include "../../linux/netlink.h"
#include "../../linux/settings.h"
#include "load.h"

namespace tapkit {
namespace {

int IndexOf(const char* device) {
  Link link;
  Must(ReadLink(device, kHere, &link), "find the device");
  return link.index;
}

// Creates a network namespace and keeps it until stdin ends. IPv6 is disabled, so that links carry only measured
// traffic.
void Hold() {
  Must(Check(unshare(CLONE_NEWNET)), "make a namespace");
  WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
  Must(SetLinkUp(IndexOf("lo"), true), "set the loopback up");
  puts("{}");
  while (getchar() != EOF) continue;
}

void TurnOffloadsOff(const char* device) {
  const Descriptor socket(::socket(AF_INET, SOCK_DGRAM, 0));
  for (uint32_t command : {ETHTOOL_STXCSUM, ETHTOOL_SRXCSUM}) {
    ethtool_value value{command, 0};
    ifreq request{};
    std::string(device).copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_data = reinterpret_cast<char*>(&value);
    Must(Check(ioctl(socket.get(), SIOCETHTOOL, &request)), "turn the offloads off");
  }
}

void MakeVeth(const char* device, const char* peer, bool offload) {
  const std::string other = std::string(sizeof(ifinfomsg), '\0') + Nested(IFLA_IFNAME, std::string(peer) + '\0');
  Request request(RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, ifinfomsg{});
  request.Add(IFLA_IFNAME, std::string(device) + '\0');
  request.Add(IFLA_LINKINFO, Nested(IFLA_INFO_KIND, "veth") + Nested(IFLA_INFO_DATA, Nested(VETH_INFO_PEER, other)));
  Must(request.Send(), "make a veth pair");
  if (offload) return;
  TurnOffloadsOff(device);
  TurnOffloadsOff(peer);
}

void MoveTo(const char* device, uint32_t pid) {
  Must(SetLinkAttribute(IndexOf(device), IFLA_NET_NS_PID, pid), "move the device");
}

// Sets a device up, with an address and a route to `peer` that uses the congestion control `control`. The last byte of
// the MAC address is that of the IP address. A queue length of 0 keeps the device's current length.
void Configure(const char* device, const char* address, const char* peer, uint32_t queue_length, const char* control) {
  ifinfomsg link{};
  link.ifi_index = IndexOf(device);
  const Address own{BytesOf(address), 24};
  Request request(RTM_SETLINK, 0, link);
  if (queue_length > 0) request.Add(IFLA_TXQLEN, queue_length);
  Must(request.Add(IFLA_ADDRESS, std::string("\2\0\0\0\0", 5) + own.bytes.back()).Send(), "set the device");
  Must(SetLinkUp(link.ifi_index, true), "set the device up");
  Must(AddAddress(link.ifi_index, own), "add an address");
  Must(AddRoute(link.ifi_index, BytesOf(peer), "", control), "add a route with that congestion control");
}

// Returns false if there is no such task.
bool Run(std::string_view task, int count, char** words) {
  if (task == "exec" && count > 0) Must(Check(execvp(words[0], words)), "run the command");
  else if (task == "serve" && count == 0) Serve();
  else if (task == "veth" && count == 3) MakeVeth(words[0], words[1], NumberIn(words[2]));
  else if (task == "move" && count == 2) MoveTo(words[0], NumberIn(words[1]));
  else if (task == "configure" && count == 5) Configure(words[0], words[1], words[2], NumberIn(words[3]), words[4]);
  else if ((task == "send" || task == "receive") && count == 2) Stream(words[0], task == "send", NumberIn(words[1]));
  else if (task == "blast" && count == 2) Blast(words[0], NumberIn(words[1]));
  else if (task == "echo" && count == 3) RoundTrips(words[0], NumberIn(words[1]), NumberIn(words[2]));
  else if (task == "serve-echoes" && count == 1) ServeEchoes(words[0]);
  else if (task == "short-connections" && count == 2) ShortConnections(words[0], NumberIn(words[1]));
  else if (task == "tcp-echoes" && count == 2) TcpEchoes(words[0], NumberIn(words[1]));
  else if (task == "udp-echoes" && count == 2) UdpEchoes(words[0], NumberIn(words[1]));
  else if (task == "hold-connections" && count == 2) HoldConnections(words[0], NumberIn(words[1]));
  else return false;
  return true;
}

}  // namespace
}  // namespace tapkit

// Usage: `tapkit-load host` holds a new namespace. `tapkit-load PID TASK ARGUMENT...` runs a task in the network
// namespace of the process PID.
int main(int count, char** arguments) {
  using namespace tapkit;
  setvbuf(stdout, nullptr, _IOLBF, 0);
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  if (count == 2 && std::string_view(arguments[1]) == "host") return Hold(), 0;
  if (count >= 3) {
    const Descriptor name_space(open((std::string("/proc/") + arguments[1] + "/ns/net").c_str(), O_RDONLY | O_CLOEXEC));
    Must(name_space.error() ?: Check(setns(name_space.get(), CLONE_NEWNET)), "enter the namespace");
    if (Run(arguments[2], count - 3, arguments + 3)) return 0;
  }
  fputs("This program is a part of tapkit; use `tapkit bench`.\n", stderr);
  return 2;
}
