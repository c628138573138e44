/** The symbols that key the gateway's private members and options. libkern/internals.ts explains the convention. */

/** The method that does the asynchronous part of starting a gateway. */
export const START = Symbol('start');
/** The property of a `Guest` that holds its `GuestNamespace`. */
export const NAMESPACE = Symbol('namespace');
/** The option that gives a `HostNetwork` to use in place of the host machine's sockets. */
export const HOST_NETWORK = Symbol('hostNetwork');
/** The option that gives the path of the hosts file that the guests read. */
export const HOSTS_FILE = Symbol('hostsFile');
/** The option that gives a `GuestKernel`, for a guest that is a network namespace. */
export const GUEST_KERNEL = Symbol('guestKernel');
/** The option whose function adds or removes the IPv6 default route of a guest that ignores router advertisements. */
export const SET_IPV6_ROUTE = Symbol('setIpv6Route');
/** The option that lists the TCP ports at which a guest's 127.0.0.1 leads to the host machine's loopback. */
export const HOST_PORTS = Symbol('hostPorts');
/** The method that lists a gateway's open flows that match a rule. */
export const FLOWS_MATCHING = Symbol('flowsMatching');
