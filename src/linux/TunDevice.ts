import { type CodedError, failure } from '../base/errors.js';
import { addon, type NativeDevice, type NativeLink } from './addon.js';
import { type AttachRequest, adoptDescriptor, attachDevice, requireKind, TunFlag } from './attach.js';
import { check } from './errno.js';
import {
  addAddress,
  findLink,
  type HostAddress,
  removeAddress,
  setLinkMtu,
  setLinkQueueLength,
  setLinkUp,
} from './links.js';

/** TUNSETOFFLOAD's bits, from linux/if_tun.h. */
const enum TunOffload {
  /** Checksums, and TCP segmentation over both families with ECN. */
  Tcp = 0x0f,
  /** UDP segmentation over both families, from Linux 6.2. */
  Udp = 0x60,
}

const PACKET_INFO_LENGTH = 4;

/** Devices with changes to undo, should the program exit without closing them. */
const borrowed = new Set<TunDevice>();

function closeBorrowed(): void {
  for (const device of borrowed) device.close();
}

/**
 * One open queue of a Linux TUN or TAP device, and its settings on the Linux side. Whatever it changes on a device
 * that it did not create, it changes back when it closes.
 */
export class TunDevice {
  readonly native: NativeDevice = new (addon().Device)();
  readonly kind: 'tap' | 'tun';
  readonly fd: number;
  readonly created: boolean;
  /** The bytes in front of each frame: packet information, then a virtio-net header. Either may be absent. */
  readonly packetInfoLength: number;
  readonly virtioHeaderLength: number;
  /** What the kernel accepts in a write. */
  readonly offloads: 'none' | 'tcp' | 'tcp+udp' = 'none';
  name = '';
  /** The Linux side, as of the last `refresh`. */
  link: NativeLink;
  /** Whether the device has been moved to another namespace. */
  away = false;

  /** Its flags before we attached, if attaching changed them. */
  #formerFlags: number | null = null;
  readonly #undo = new Map<string, () => void>();
  #carrier = true;
  #closed = false;

  /** With `fd`, uses that descriptor's device in the format that it has. */
  constructor(request: AttachRequest, fd?: number) {
    this.kind = request.kind;
    try {
      let found: NativeLink | null = null;
      if (fd === undefined) found = attachDevice(this.native, request);
      else adoptDescriptor(this.native, fd);
      this.fd = this.native.fd();
      this.created = fd === undefined && found === null;
      this.link = this.#lookUp() ?? this.#unreachable();
      this.native.claimDrops(found?.dropped ?? (this.created ? 0 : this.link.dropped));
      const flags = requireKind(this.name, this.link, this.kind);
      if (found?.tun && found.tun.flags !== flags) {
        this.#formerFlags = found.tun.flags;
        this.#borrow();
      }
      this.packetInfoLength = flags & TunFlag.NoPacketInfo ? 0 : PACKET_INFO_LENGTH;
      this.virtioHeaderLength = flags & TunFlag.VirtioHeader ? check(this.native.headerSize(), 'read the format') : 0;
      const offload = request.offload && this.virtioHeaderLength > 0;
      // The offloads of a device that someone else has open are theirs to set.
      const shared = fd !== undefined || (found?.tun?.queues ?? 0) > 0;
      const bits = shared ? Math.max(0, this.native.offloads()) : this.#setOffloads(offload);
      if (offload) this.offloads = bits & TunOffload.Udp ? 'tcp+udp' : 'tcp';
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #unreachable(): never {
    const remedy = 'Open it in its own namespace, or with CAP_NET_ADMIN over both.';
    throw failure('ENODEV', `${this.name} is in a network namespace whose settings cannot be read from here`, remedy);
  }

  #setOffloads(on: boolean): number {
    const before = this.created ? 0 : Math.max(0, this.native.offloads());
    let bits = on ? TunOffload.Tcp | TunOffload.Udp : 0;
    if (bits === before) return bits;
    if (this.native.setOffloads(bits) < 0) {
      bits &= TunOffload.Tcp;
      check(this.native.setOffloads(bits), `set the offloads of ${this.name}`);
    }
    this.#onClose('offloads', () => this.native.setOffloads(before));
    return bits;
  }

  #namespaceId(): number | null {
    const id = this.native.namespaceId();
    return id === null || id === -1 ? id : check(id, `look up ${this.name}`);
  }

  /** Finds the device through its descriptor, so under any name and in any namespace. */
  #lookUp(): NativeLink | null {
    const name = this.native.name();
    if (typeof name !== 'string') throw this.goneError();
    this.name = name;
    const namespaceId = this.#namespaceId() ?? -1;
    const link = findLink(name, namespaceId);
    this.away = namespaceId >= 0 || link === null;
    return link;
  }

  /** Reads the Linux side again. Throws ENODEV if the device is gone, and another error if it cannot look. */
  refresh(): void {
    // A rename or a move can come between the steps of a look-up. One that cannot be seen is taken to be up.
    this.link = this.#lookUp() ?? this.#lookUp() ?? { ...this.link, up: true };
  }

  goneError(): CodedError {
    return failure('ENODEV', `${this.name} was deleted while it was open`, 'Open it again to make it anew.');
  }

  #requireHere(action: string): void {
    this.refresh();
    if (!this.away) return;
    throw failure('ENODEV', `Cannot ${action} ${this.name}, which is in another namespace`, 'Do it from there.');
  }

  setMtu(mtu: number): void {
    this.refresh();
    const before = this.link.mtu;
    if (mtu === before) return;
    this.#requireHere('set the MTU of');
    setLinkMtu(this.name, mtu);
    this.link.mtu = mtu;
    this.#onClose('mtu', () => setLinkMtu(this.name, before));
  }

  setQueueLength(length: number): void {
    const before = this.link.queueLength;
    if (length === before) return;
    this.#requireHere('set the queue length of');
    setLinkQueueLength(this.name, length);
    this.link.queueLength = length;
    this.#onClose('queueLength', () => setLinkQueueLength(this.name, before));
  }

  /** The frames that Linux has dropped since any user of the device in this process last asked. It never throws. */
  claimDrops(): number {
    let link = this.link;
    attempt(() => {
      const name = this.native.name();
      if (typeof name === 'string') link = findLink(name, this.#namespaceId() ?? -1) ?? link;
    });
    return this.native.claimDrops(link.dropped);
  }

  /** Whether we have CAP_NET_ADMIN over the device, and it is here. */
  mayConfigure(): boolean {
    return this.#namespaceId() === -1;
  }

  bringUp(): void {
    if (this.link.up) return;
    this.#requireHere('bring up');
    setLinkUp(this.name, true);
    this.link.up = true;
    this.#onClose('up', () => setLinkUp(this.name, false));
  }

  addAddress(address: HostAddress): void {
    this.#requireHere('add an address to');
    if (addAddress(this.name, address)) this.#onClose(address.text, () => removeAddress(this.name, address));
  }

  setCarrier(on: boolean): void {
    if (on === this.#carrier || this.native.setCarrier(Number(on)) < 0) return;
    this.#carrier = on;
    this.#onClose('carrier', () => this.native.setCarrier(1));
  }

  /** Settings whose purpose is to outlast this descriptor. */
  setLasting({ persist, owner, group }: { persist?: boolean; owner?: number; group?: number }): void {
    if (owner !== undefined) check(this.native.setOwner(owner), `give ${this.name} to user ${owner}`);
    if (group !== undefined) check(this.native.setGroup(group), `give ${this.name} to group ${group}`);
    if (persist === undefined) return;
    check(this.native.setPersistent(Number(persist)), `set the persistence of ${this.name}`);
    if (persist) this.#borrow();
  }

  /** Keeps the first undo step for each setting. A device of our own keeps its settings, apart from its queue's. */
  #onClose(setting: string, step: () => void): void {
    if (this.created && setting !== 'offloads' && setting !== 'carrier') return;
    if (!this.#undo.has(setting)) this.#undo.set(setting, step);
    if (!this.created) this.#borrow();
  }

  #borrow(): void {
    if (borrowed.size === 0) process.on('exit', closeBorrowed);
    borrowed.add(this);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    const lasting = borrowed.delete(this);
    if (lasting && borrowed.size === 0) process.off('exit', closeBorrowed);
    // Other queues still depend on the settings, and in another namespace the name is not ours to use.
    const restore = lasting && attempt(() => this.refresh()) && !this.away && (this.link.tun?.queues ?? 0) <= 1;
    if (restore) for (const step of [...this.#undo.values()].reverse()) attempt(step);
    this.native.close();
    // Only attaching sets a device's flags.
    if (restore && this.#formerFlags !== null && this.link.tun?.persistent) {
      if (this.native.open() === 0) this.native.attach(this.name, this.#formerFlags);
      this.native.close();
    }
  }
}

/** Closing goes on whatever has happened to the device: an address may have been removed, or the device deleted. */
function attempt(step: () => void): boolean {
  try {
    step();
    return true;
  } catch {
    return false;
  }
}
