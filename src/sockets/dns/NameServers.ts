/** Apart from the resolver, so that the package's types need none of its DNS library's. */

export interface NameServers {
  /** Addresses, each with an optional port, in the order in which they are asked. */
  servers: string[];
  /** The domains that are tried behind a name. */
  search: string[];
}
