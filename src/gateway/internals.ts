/** The keys of the gateway's members and options that are not for users; see libkern/internals.ts. */

export const START = Symbol('start');
/** A guest's `GuestNamespace`. */
export const NAMESPACE = Symbol('namespace');
/** An option: a `HostNetwork` to use in place of the machine's. */
export const HOST_NETWORK = Symbol('hostNetwork');
/** An option: the path of the hosts file that the guests read. */
export const HOSTS_FILE = Symbol('hostsFile');
/** An option: the `GuestKernel` of a guest that is a namespace. */
export const GUEST_KERNEL = Symbol('guestKernel');
/** An option: gives or takes the IPv6 default route of a guest that hears no advertisements. */
export const SET_IPV6_ROUTE = Symbol('setIpv6Route');
/** An option: the TCP ports at which a guest's 127.0.0.1 is the machine's. */
export const HOST_PORTS = Symbol('hostPorts');
/** Lists a gateway's open flows that match a rule. */
export const FLOWS_MATCHING = Symbol('flowsMatching');
