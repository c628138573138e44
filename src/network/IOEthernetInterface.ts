import { EthernetFilter } from '../datalink/EthernetFilter.js';
import { holding } from '../iokit/objects.js';
import type { OSDictionary } from '../libkern/OSDictionary.js';
import { consume } from '../libkern/OSObject.js';
import { Ethernet } from '../wire/ethernet.js';
import * as k from './constants.js';
import type { IOEthernetController } from './IOEthernetController.js';
import { IONetworkData } from './IONetworkData.js';
import { IONetworkInterface } from './IONetworkInterface.js';
import type { IORequestReply } from './IOOutputHandler.js';
import type { Ifnet, IfnetParams } from './ifnet.js';
import { DATA_LINK, FILTERS_CHANGED, STATE } from './internals.js';
import { filterGroup, setOwned } from './objects.js';
import { StatWords } from './statistics.js';

/**
 * With more multicast groups than this, the interface accepts all multicast, as hardware does when its list is full.
 */
const MOST_GROUPS = 64;

/**
 * The interface of an Ethernet controller. It filters received frames in software, whatever the device does. It accepts
 * the card's own address, broadcast, and the multicast groups that clients have joined. It accepts all multicast with
 * more than 64 groups or with `IFF_ALLMULTI`, and every frame while a client is promiscuous or `IFF_PROMISC` is set.
 */
export class IOEthernetInterface extends IONetworkInterface {
  /** The filter bits and the multicast list that were last requested from the controller. */
  #requested = { filters: 0, list: Buffer.alloc(0) };
  #calls = 0;

  override get linkType(): 'ethernet' {
    return 'ethernet';
  }

  override getNamePrefix(): string {
    return 'en';
  }

  override publishParameters(parameters: OSDictionary): void {
    super.publishParameters(parameters);
    const stats = IONetworkData.withInternalBuffer(
      k.kIOEthernetStatsKey,
      StatWords.Ethernet * Uint32Array.BYTES_PER_ELEMENT,
    );
    setOwned(parameters, k.kIOEthernetStatsKey, stats);
  }

  protected override initIfnet(ifnet: Ifnet): boolean {
    ifnet.type = k.IFT_ETHER;
    ifnet.addressLength = Ethernet.AddressLength;
    ifnet.headerLength = Ethernet.HeaderLength;
    ifnet.flags |= k.IFF_BROADCAST | k.IFF_SIMPLEX | k.IFF_MULTICAST;
    return super.initIfnet(ifnet);
  }

  /** Adds the controller's MAC address to `params`. Returns false if the controller has no 6-byte address. */
  protected override initIfnetParams(params: IfnetParams): boolean {
    const controller = this.getController();
    const address = (controller as Partial<IOEthernetController> | null)?.getHardwareAddress?.();
    if (address?.length !== Ethernet.AddressLength || !super.initIfnetParams(params)) return false;
    params.address = address;
    controller?.setProperty(k.kIOMACAddress, address);
    return true;
  }

  /** @internal */
  protected override [FILTERS_CHANGED](): void {
    const { promiscuous, groups } = this[DATA_LINK].receiveFilters();
    const { input, address } = this[DATA_LINK];
    const flags = this.getFlags();
    const everything = promiscuous || (flags & k.IFF_PROMISC) !== 0;
    const allMulticast = groups.length > MOST_GROUPS || (flags & k.IFF_ALLMULTI) !== 0;
    const list = allMulticast ? [] : groups;
    const filters =
      k.kIOPacketFilterUnicast |
      k.kIOPacketFilterBroadcast |
      (list.length > 0 ? k.kIOPacketFilterMulticast : 0) |
      (allMulticast ? k.kIOPacketFilterMulticastAll : 0) |
      (everything ? k.kIOPacketFilterPromiscuous : 0);
    const own = address.length > 0 ? [address] : [];
    input.filter = everything ? null : new EthernetFilter([...own, ...list], allMulticast);
    if (this[STATE].running) holding([this], () => this.#tellController(filters, list));
    else this.#forgetRequests();
  }

  /**
   * Sends the multicast list and the filter bits to the controller, if they have changed. A driver's method may change
   * the filters again and so re-enter this method. The outer call then stops, because its filters are out of date.
   */
  #tellController(filters: number, groups: Uint8Array[]): void {
    const list = Buffer.concat(groups);
    const requested = this.#requested;
    const call = ++this.#calls;
    if (!list.equals(requested.list)) {
      requested.list = list;
      if (list.length > 0) this.setProperty(k.kIOMulticastAddressList, list);
      else this.removeProperty(k.kIOMulticastAddressList);
      this.issueRequest(k.kRequestSetMulticastList, groups);
    }
    if (call !== this.#calls || filters === requested.filters) return;
    requested.filters = filters;
    const supported: IORequestReply = {};
    const active: IORequestReply = {};
    this.issueRequest(k.kRequestGetPacketFilters, supported);
    this.issueRequest(k.kRequestEnablePacketFilters, filters & (supported.value ?? 0), active);
    if (requested !== this.#requested || filters !== requested.filters) return;
    this.#publishFilters(k.kIORequiredPacketFilters, filters);
    this.#publishFilters(k.kIOActivePacketFilters, active.value ?? 0);
  }

  /** Forgets what was requested. A disabled device loses its filters, so they must be requested again later. */
  #forgetRequests(): void {
    this.#calls++;
    if (this.#requested.filters === 0 && this.#requested.list.length === 0) return;
    this.#requested = { filters: 0, list: Buffer.alloc(0) };
    this.removeProperty(k.kIOMulticastAddressList);
    this.#publishFilters(k.kIOActivePacketFilters, 0);
  }

  #publishFilters(key: string, filters: number): void {
    consume(filterGroup(filters), (group) => this.setProperty(key, group));
  }
}
