import { getSystemErrorMap } from 'node:util';
import type { Clock } from '../../../base/clock.js';
import { codedError } from '../../../base/errors.js';
import type { Addon } from '../../../linux/addon.js';
import { errorName } from '../../../linux/errno.js';
import { TablePart } from '../../../linux/SocketTable.js';
import { type Family, UNSPECIFIED } from '../../../wire/addresses.js';
import type { IpAddress } from '../../../wire/IpAddress.js';
import { Most, Size, Timeout } from '../../limits.js';
import type { DatagramOwner, HostNetwork, ListenerOwner } from '../HostNetwork.js';
import { countEphemeralPorts } from '../machine.js';
import { DatagramSender } from './DatagramSender.js';
import { NativeDatagrams } from './NativeDatagrams.js';
import { NativeListener } from './NativeListener.js';
import { NativeStream } from './NativeStream.js';
import { Poller } from './Poller.js';

const KEEP_ALIVE_SECONDS = Timeout.HostKeepAlive / 1000;

/** Returns the file descriptor that the addon gave, or throws if the addon gave a negative errno. */
function opened(fd: number): number {
  if (fd < 0) throw codedError(errorName(fd), getSystemErrorMap().get(fd)?.[1] ?? 'the call failed');
  return fd;
}

/** The host side on Linux: the addon's non-blocking sockets, which read into and write from the mbuf pool. */
export class NativeNetwork implements HostNetwork {
  readonly ephemeralPorts = countEphemeralPorts();
  readonly sharesSockets = true;
  readonly #poller: Poller;
  readonly #sender: DatagramSender;

  constructor(
    addon: Addon,
    private readonly clock: Clock,
  ) {
    this.#poller = new Poller(addon);
    this.#sender = new DatagramSender(this.#poller);
  }

  connect(address: IpAddress, port: number): NativeStream | string {
    const fd = this.#at(address, port).connect(KEEP_ALIVE_SECONDS);
    return fd < 0 ? errorName(fd) : new NativeStream(this.#poller, fd, false);
  }

  async listen(address: IpAddress, port: number, owner: ListenerOwner): Promise<NativeListener> {
    const fd = opened(this.#at(address, port).listen(KEEP_ALIVE_SECONDS, Most.Backlog));
    return new NativeListener(this.#poller, fd, owner, this.clock);
  }

  openDatagrams(protocol: 'udp' | 'icmp', family: Family, owner: DatagramOwner): NativeDatagrams | string {
    const fd = this.#at(UNSPECIFIED[family], 0).openDatagrams(Number(protocol === 'icmp'), 0, Size.DatagramBuffer);
    return fd < 0 ? errorName(fd) : new NativeDatagrams(this.#poller, this.#sender, fd, owner);
  }

  async bind(address: IpAddress, port: number, owner: DatagramOwner): Promise<NativeDatagrams> {
    const fd = opened(this.#at(address, port).openDatagrams(0, 1, Size.DatagramBuffer));
    return new NativeDatagrams(this.#poller, this.#sender, fd, owner);
  }

  close(): void {
    this.#poller.close();
  }

  /** Writes an endpoint to the shared table for the addon's next call, and returns the addon's sockets object. */
  #at(address: IpAddress, port: number) {
    this.#poller.table.setEndpoint(TablePart.Endpoint, address, port, 0);
    return this.#poller.native;
  }
}
