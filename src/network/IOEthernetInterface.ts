import { EthernetFilter } from '../datalink/EthernetFilter.js';
import { holding } from '../iokit/objects.js';
import type { OSDictionary } from '../libkern/OSDictionary.js';
import { consume } from '../libkern/OSObject.js';
import { Ethernet } from '../wire/ethernet.js';
import type { IfnetParams } from './Attachment.js';
import * as k from './constants.js';
import type { Ifnet } from './IfnetFields.js';
import type { IOEthernetController } from './IOEthernetController.js';
import { IONetworkData } from './IONetworkData.js';
import { IONetworkInterface } from './IONetworkInterface.js';
import type { IORequestReply } from './IOOutputHandler.js';
import { filterGroup, setOwned } from './objects.js';

/** With more groups than this, the interface accepts all multicast, as a card does when its list is full. */
const MOST_GROUPS = 64;
/** Room for the 32-bit counters of IOEthernetStats, which are the driver's to keep. */
const ETHERNET_STATS_BYTES = 216;

/** An Ethernet interface. It passes on only the frames that its clients, or its flags, ask for. */
export class IOEthernetInterface extends IONetworkInterface {
  /** What the controller was last asked for. */
  #requested = { filters: 0, list: Buffer.alloc(0) };
  #turn = 0;

  override get linkType(): 'ethernet' {
    return 'ethernet';
  }

  override getNamePrefix(): string {
    return 'en';
  }

  override publishParameters(parameters: OSDictionary): void {
    super.publishParameters(parameters);
    const stats = IONetworkData.withInternalBuffer(k.kIOEthernetStatsKey, ETHERNET_STATS_BYTES);
    setOwned(parameters, k.kIOEthernetStatsKey, stats);
  }

  protected override initIfnet(ifnet: Ifnet): boolean {
    ifnet.type = k.IFT_ETHER;
    ifnet.addressLength = Ethernet.AddressLength;
    ifnet.headerLength = Ethernet.HeaderLength;
    ifnet.flags |= k.IFF_BROADCAST | k.IFF_SIMPLEX | k.IFF_MULTICAST;
    return super.initIfnet(ifnet);
  }

  /** Fails unless the controller has an Ethernet address. */
  protected override initIfnetParams(params: IfnetParams): boolean {
    const controller = this.getController();
    const address = (controller as Partial<IOEthernetController> | null)?.getHardwareAddress?.();
    if (address?.length !== Ethernet.AddressLength || !super.initIfnetParams(params)) return false;
    params.address = address;
    controller?.setProperty(k.kIOMACAddress, address);
    return true;
  }

  /** @internal */
  protected override filtersChanged(): void {
    const { promiscuous, groups } = this.dataLink.wishes();
    const { input, address } = this.dataLink;
    const flags = this.getFlags();
    if (!(flags & k.IFF_RUNNING)) {
      this.#requested = { filters: 0, list: Buffer.alloc(0) };
      input.filter = null;
      return;
    }
    const everything = promiscuous || (flags & k.IFF_PROMISC) !== 0;
    const allMulticast = groups.length > MOST_GROUPS || (flags & k.IFF_ALLMULTI) !== 0;
    const list = allMulticast ? [] : groups;
    const filters =
      k.kIOPacketFilterUnicast |
      k.kIOPacketFilterBroadcast |
      (list.length > 0 ? k.kIOPacketFilterMulticast : 0) |
      (allMulticast ? k.kIOPacketFilterMulticastAll : 0) |
      (everything ? k.kIOPacketFilterPromiscuous : 0);
    input.filter = everything ? null : new EthernetFilter([address, ...list], allMulticast);
    holding([this], () => this.#tellController(filters, list));
  }

  /** A driver's hook may lead back here. The inner call then has the newer filters, and the outer one gives way. */
  #tellController(filters: number, groups: Uint8Array[]): void {
    const list = Buffer.concat(groups);
    const requested = this.#requested;
    const turn = ++this.#turn;
    if (!list.equals(requested.list)) {
      requested.list = list;
      if (list.length > 0) this.setProperty(k.kIOMulticastAddressList, list);
      else this.removeProperty(k.kIOMulticastAddressList);
      this.issueRequest(k.kRequestSetMulticastList, groups);
    }
    if (turn !== this.#turn || filters === requested.filters) return;
    requested.filters = filters;
    const supported: IORequestReply = {};
    const active: IORequestReply = {};
    this.issueRequest(k.kRequestGetPacketFilters, supported);
    this.issueRequest(k.kRequestEnablePacketFilters, filters & (supported.value ?? 0), active);
    consume(filterGroup(filters), (group) => this.setProperty(k.kIORequiredPacketFilters, group));
    consume(filterGroup(active.value ?? 0), (group) => this.setProperty(k.kIOActivePacketFilters, group));
  }
}
