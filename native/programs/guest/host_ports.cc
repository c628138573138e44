// Sends TCP for some ports of 127.0.0.1 out of the device, so that it reaches the gateway like any other flow.
#include <arpa/inet.h>
#include <linux/fib_rules.h>
#include <linux/ip.h>

#include "../../linux/netlink.h"
#include "guest.h"

namespace tapkit {
namespace {

constexpr uint32_t kTable = 100;
// The rule for the `local` table, which contains 127.0.0.1, has the first priority by default. It is moved behind the
// rules for the ports.
constexpr uint32_t kPortPriority = 10;
constexpr uint32_t kLocalPriority = 20;

std::string Word(uint32_t value) { return {reinterpret_cast<const char*>(&value), sizeof value}; }

// Sets route_localnet and accept_local on the device. It uses netlink, because a container may mount /proc/sys
// read-only.
int LetDeviceCarryLoopback(int index) {
  ifinfomsg link{};
  link.ifi_index = index;
  const std::string settings =
      Nested(IPV4_DEVCONF_ROUTE_LOCALNET, Word(1)) + Nested(IPV4_DEVCONF_ACCEPT_LOCAL, Word(1));
  return Request(RTM_SETLINK, 0, link).Add(IFLA_AF_SPEC, Nested(AF_INET, Nested(IFLA_INET_CONF, settings))).Send();
}

int AddLoopbackRoute(int index, const std::string& guest, const std::string& router) {
  rtmsg route{};
  route.rtm_family = AF_INET;
  route.rtm_dst_len = 32;
  route.rtm_table = kTable;
  route.rtm_protocol = RTPROT_STATIC;
  route.rtm_type = RTN_UNICAST;
  Request request(RTM_NEWROUTE, NLM_F_CREATE, route);
  request.Add(RTA_DST, BytesOf("127.0.0.1")).Add(RTA_GATEWAY, router).Add(RTA_PREFSRC, guest);
  return request.Add(RTA_OIF, index).Send();
}

Request Rule(uint16_t type, uint32_t priority, uint32_t table) {
  fib_rule_hdr rule{};
  rule.family = AF_INET;
  rule.action = FR_ACT_TO_TBL;
  rule.table = table;
  Request request(type, type == RTM_NEWRULE ? NLM_F_CREATE : 0, rule);
  request.Add(FRA_PRIORITY, priority);
  return request;
}

int AddPortRule(uint16_t port) {
  const uint8_t protocol = IPPROTO_TCP;
  const fib_rule_port_range ports{port, port};
  Request rule = Rule(RTM_NEWRULE, kPortPriority, kTable);
  return rule.Add(FRA_IP_PROTO, &protocol, 1).Add(FRA_DPORT_RANGE, &ports, sizeof ports).Send();
}

}  // namespace

void RouteHostPorts(const std::string& ports, int index, const std::string& guest, const std::string& router) {
  constexpr char kStep[] = "route a host port, which needs a kernel with policy routing";
  Must(LetDeviceCarryLoopback(index), kStep);
  Must(AddLoopbackRoute(index, guest, router), kStep);
  Must(Rule(RTM_NEWRULE, kLocalPriority, RT_TABLE_LOCAL).Send(), kStep);
  Must(Rule(RTM_DELRULE, 0, RT_TABLE_LOCAL).Send(), kStep);
  for (size_t start = 0, end; start < ports.size(); start = end + 1) {
    end = std::min(ports.find(',', start), ports.size());
    Must(AddPortRule(NumberIn(std::string_view(ports).substr(start, end - start))), kStep);
  }
  // Reserve the ports. If a local client got one as its source port, the replies to it would be routed out of the
  // device.
  WriteFile("/proc/sys/net/ipv4/ip_local_reserved_ports", ports);
}

}  // namespace tapkit
