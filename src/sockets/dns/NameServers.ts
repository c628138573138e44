/** This type has its own file, so that tapkit's type declarations do not depend on those of the DNS library. */

/** The name servers and search domains of a stack, as `stack.nameServers()` returns them. */
export interface NameServers {
  /** The servers' addresses, each with an optional port, in the order in which they are asked. */
  servers: string[];
  /** The search domains, which a lookup appends to a host name in turn. */
  search: string[];
}
