import type { DhcpServer } from '../services/public.js';
import type { Stack } from '../sockets/public.js';
import type { IpAddress } from '../wire/IpAddress.js';
import type { FlowTable } from './FlowTable.js';

/** Follows DHCP's grants, to know which guest is the first and when a new machine has taken the place of another. */
export class GuestDirectory {
  /** The card that was last granted each address. The DHCP server's range bounds it. */
  readonly #holders = new Map<string, string>();

  /** `first` is where published ports lead by default. */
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

  /** An address that was never leased is in use if a guest with a fixed address has been heard on it. */
  #isInUse(address: string, stack: Stack, dhcp: DhcpServer): boolean {
    if (this.#holders.has(address)) return dhcp.leases().some((lease) => lease.address === address);
    return stack.neighbours().some((neighbour) => neighbour.address === address && neighbour.mac !== null);
  }

  /** Ends the flows of the address, and those of the IPv6 addresses that the same card had. */
  #endFlowsOf(address: IpAddress, mac: string, stack: Stack): void {
    const ipv6 = stack.neighbours().filter((neighbour) => neighbour.mac === mac && neighbour.address.includes(':'));
    const addresses = new Set([`${address}`, ...ipv6.map((neighbour) => neighbour.address)]);
    for (const flow of this.table.open.list()) if (addresses.has(`${flow.guestAddress}`)) flow.end('newGuest');
  }
}
