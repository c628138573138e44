import { type CodedError, failure } from '../base/errors.js';
import { addon, type NativeDevice, type NativeLink } from './addon.js';
import { type AttachRequest, adoptDescriptor, attachDevice, type FoundDevice, requireKind, TunFlag } from './attach.js';
import { check, Errno, errorName, systemError } from './errno.js';
import { checkAddressAdded, type HostAddress } from './links.js';
import { isGroupMapped } from './namespaces.js';

/** TUNSETOFFLOAD's bits, from linux/if_tun.h. */
const enum TunOffload {
  /** Checksum offload, and TCP segmentation for IPv4 and IPv6 with ECN. */
  Tcp = 0x0f,
  /** UDP segmentation for IPv4 and IPv6, which needs Linux 6.2. */
  Udp = 0x60,
}

const PACKET_INFO_LENGTH = 4;

/**
 * The open devices that will outlive the process. They are closed at exit, so that tapkit's changes to them are undone.
 */
const outliving = new Set<TunDevice>();

function closeOutliving(): void {
  for (const device of outliving) device.close();
}

/**
 * One open queue of a Linux TUN or TAP device, and the settings of its Linux side. If the device already existed, the
 * addon undoes all changes to it when its last user in this process closes it.
 */
export class TunDevice {
  readonly native: NativeDevice = new (addon().Device)();
  readonly kind: 'tap' | 'tun';
  readonly fd: number;
  readonly created: boolean;
  /** Whether the file descriptor is a duplicate of one that the caller passed in. */
  readonly adopted: boolean;
  /** Whether someone else also holds the file descriptor, and may make it blocking or limit its send buffer. */
  readonly isForeign: boolean;
  /**
   * Whether the device was already open, either in another card of this process or, if opened by name, as another
   * queue.
   */
  readonly joined: boolean;
  /**
   * The lengths in bytes of the two headers before each frame: packet information, then virtio-net. Either may be 0.
   */
  readonly packetInfoLength: number;
  readonly virtioHeaderLength: number;
  /** The segmentation offloads that the kernel accepts in a written frame. */
  readonly offloads: 'none' | 'tcp' | 'tcp+udp' = 'none';
  name = '';
  /** The settings of the Linux side, as of the last `refresh`. */
  link: NativeLink;

  /** The carrier state that this object last set, or last reported through `carrierChanged`. */
  #carrier: boolean;

  /**
   * Opens the device that `request` names. With `fd`, it uses that file descriptor's device and keeps its frame format.
   * `netlink` is a socket in the device's namespace, as `NativeDevice.lookThrough` takes it.
   */
  constructor(request: AttachRequest, fd?: number, netlink?: number) {
    this.kind = request.kind;
    this.adopted = fd !== undefined;
    // Only a guest's device comes with a netlink socket. tapkit-guest opened that device, so nobody else holds it.
    this.isForeign = this.adopted && netlink === undefined;
    try {
      let found: FoundDevice | null = null;
      if (fd === undefined) found = attachDevice(this.native, request);
      else adoptDescriptor(this.native, fd);
      if (netlink !== undefined) check(this.native.lookThrough(netlink), 'duplicate a descriptor');
      this.fd = this.native.fd();
      this.created = !this.adopted && found === null;
      const users = this.native.join(Number(this.created), found?.queues === 0 ? found.flags : 0);
      if (!this.created) this.#closeAtExit();
      this.link = this.#lookUp() ?? this.#unreachable();
      this.joined = check(users, `look up ${this.name}`) > 1 || (found?.queues ?? 0) > 0;
      this.#carrier = this.link.carrier;
      const flags = requireKind(this.name, this.link, this.kind);
      this.packetInfoLength = flags & TunFlag.NoPacketInfo ? 0 : PACKET_INFO_LENGTH;
      this.virtioHeaderLength = flags & TunFlag.VirtioHeader ? check(this.native.headerSize(), 'read the format') : 0;
      const offload = request.offload && this.virtioHeaderLength > 0;
      // If someone else already has the device open, their choice of offloads is kept.
      const shared = this.adopted || (found?.queues ?? 0) > 0;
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
    if (this.native.setOffloads(bits, before) < 0) {
      bits &= TunOffload.Tcp;
      check(this.native.setOffloads(bits, before), `set the offloads of ${this.name}`);
    }
    return bits;
  }

  /**
   * Finds the device by its file descriptor, under any name and in any namespace. Returns null if that namespace is
   * unreadable.
   */
  #lookUp(): NativeLink | null {
    const name = this.native.name();
    if (typeof name !== 'string') throw this.goneError();
    this.name = name;
    const link = this.native.link();
    if (typeof link !== 'number') return link;
    if (link === -Errno.Gone) throw this.goneError();
    if (errorName(link) === 'ENODEV') return null;
    throw systemError(link, `look up ${name}`);
  }

  /**
   * Reads the Linux side's settings again. Throws `ENODEV` if the device was deleted, and another error if the read
   * fails.
   */
  refresh(): void {
    // The lookup is tried twice, because a rename or a move can happen between its steps. A device whose namespace
    // cannot be read is assumed to be up.
    this.link = this.#lookUp() ?? this.#lookUp() ?? { ...this.link, here: false, up: true };
  }

  goneError(): CodedError {
    return failure('ENODEV', `${this.name} was deleted while it was open`, 'Open it again to make it anew.');
  }

  #requireHere(action: string): void {
    this.refresh();
    if (this.link.here) return;
    throw failure('ENODEV', `Cannot ${action} ${this.name}, which is in another namespace`, 'Do it from there.');
  }

  setMtu(mtu: number): void {
    this.refresh();
    if (mtu === this.link.mtu) return;
    this.#requireHere('set the MTU of');
    const result = this.native.setMtu(mtu);
    if (errorName(result) === 'EADDRINUSE') {
      throw failure(
        'EADDRINUSE',
        `An MTU of ${mtu} would make Linux delete the IPv6 addresses, routes or neighbours of ${this.name}, or of a ` +
          'bridge or VLAN on it',
        'Use 1280 or more, or remove them first.',
      );
    }
    check(result, `set the MTU of ${this.name} to ${mtu}`);
    this.link.mtu = mtu;
  }

  setQueueLength(length: number): void {
    if (length === this.link.queueLength) return;
    this.#requireHere('set the queue length of');
    check(this.native.setQueueLength(length), `set the queue length of ${this.name} to ${length}`);
    this.link.queueLength = length;
  }

  /** Works like `setQueueLength`, but ignores a refusal by Linux, such as for lack of privilege. */
  suggestQueueLength(length: number): void {
    if (this.native.setQueueLength(length) === 0) this.link.queueLength = length;
  }

  /** Whether the device is in this namespace, and we have CAP_NET_ADMIN over it. */
  mayConfigure(): boolean {
    return this.native.mayConfigure() === 1;
  }

  bringUp(): void {
    if (this.link.up) return;
    this.#requireHere('bring up');
    check(this.native.bringUp(), `set ${this.name} up`);
    this.link.up = true;
  }

  /** Adds an address to the Linux side. No privilege is needed if the device already has the address. */
  addAddress(address: HostAddress): void {
    const { bytes, prefixLength } = address;
    this.#requireHere('add an address to');
    if (addon().getAddressState(this.link.index, bytes, prefixLength) >= 0) return;
    checkAddressAdded(this.native.addAddress(bytes, prefixLength), this.name, address);
  }

  setCarrier(on: boolean): void {
    if (this.native.setCarrier(Number(on)) === 0) this.#carrier = this.link.carrier = on;
  }

  /** Whether the last `refresh` found that someone else has changed the carrier. Each change is reported once. */
  carrierChanged(): boolean {
    const changed = this.link.carrier !== this.#carrier;
    this.#carrier = this.link.carrier;
    return changed;
  }

  /** Applies the settings that are meant to outlast this file descriptor, and so are not undone on closing. */
  setLasting({ persist, owner, group }: { persist?: boolean; owner?: number; group?: number }): void {
    // Check the group first. Linux cannot unset a device's owner, so setting the group must not fail after that step.
    if (group !== undefined && !isGroupMapped(group)) {
      const cause = `Cannot give ${this.name} to group ${group}, which this user namespace does not map`;
      throw failure('EINVAL', cause, 'Choose a group from /proc/self/gid_map.');
    }
    if (owner !== undefined) check(this.native.setOwner(owner), `give ${this.name} to user ${owner}`);
    if (group !== undefined) check(this.native.setGroup(group), `give ${this.name} to group ${group}`);
    if (persist === undefined) return;
    check(this.native.setPersistent(Number(persist)), `set the persistence of ${this.name}`);
    if (persist) this.#closeAtExit();
  }

  #closeAtExit(): void {
    if (outliving.size === 0) process.on('exit', closeOutliving);
    outliving.add(this);
  }

  /** Closes the device. Calling it again has no effect. */
  close(): void {
    if (outliving.delete(this) && outliving.size === 0) process.off('exit', closeOutliving);
    this.native.close();
  }
}
