import type { DhcpServer } from '../services/public.js';
import type { Stack } from '../sockets/public.js';
import type { IpAddress } from '../wire/IpAddress.js';
import type { FlowTable } from './FlowTable.js';

/**
 * Follows the DHCP server's grants, to track the first guest's address and to notice when a new machine takes over the
 * address of an earlier one.
 */
export class GuestDirectory {
  /** The MAC address that each IPv4 address was last granted to. The DHCP server's range limits the map's size. */
  readonly #holders = new Map<string, string>();

  /** `first` is the first guest's address, to which a published port forwards unless it has a `guestAddress`. */
  constructor(
    public first: IpAddress,
    private readonly table: FlowTable,
  ) {}

  granted(address: IpAddress, mac: string, stack: Stack, dhcp: DhcpServer): void {
    const former = this.#holders.get(`${address}`);
    this.#holders.set(`${address}`, mac);
    if (former !== undefined && former !== mac) this.#endFlowsOf(address, former, stack);
    if (!this.#isInUse(`${this.first}`, stack, dhcp)) this.first = address.clone();
  }

  /**
   * Whether a guest has the address. An address that DHCP has granted is in use while its lease lasts. Any other
   * address is in use if it is in the neighbour cache, which means that a guest has configured it statically.
   */
  #isInUse(address: string, stack: Stack, dhcp: DhcpServer): boolean {
    if (this.#holders.has(address)) return dhcp.leases().some((lease) => lease.address === address);
    return stack.neighbours().some((neighbour) => neighbour.address === address && neighbour.mac !== null);
  }

  /** Ends the flows of a replaced guest: those of its IPv4 address, and of the IPv6 addresses that had its `mac`. */
  #endFlowsOf(address: IpAddress, mac: string, stack: Stack): void {
    const ipv6 = stack.neighbours().filter((neighbour) => neighbour.mac === mac && neighbour.address.includes(':'));
    const addresses = new Set([`${address}`, ...ipv6.map((neighbour) => neighbour.address)]);
    for (const flow of this.table.open.list()) if (addresses.has(`${flow.guestAddress}`)) flow.end('newGuest');
  }
}
