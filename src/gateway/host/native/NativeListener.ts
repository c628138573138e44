import type { Clock, Timer } from '../../../base/clock.js';
import { Errno, errorName } from '../../../linux/errno.js';
import { EndpointWord, TablePart } from '../../../linux/SocketTable.js';
import { IpAddress } from '../../../wire/IpAddress.js';
import { Most, Timeout } from '../../limits.js';
import type { HostListener, ListenerOwner } from '../HostNetwork.js';
import { NativeStream } from './NativeStream.js';
import type { Poller, Watched } from './Poller.js';

/**
 * A listening socket of the addon. Its events are edge-triggered, so no new event comes for clients that are left in
 * the backlog. A timer accepts those clients later.
 */
export class NativeListener implements HostListener, Watched {
  readonly port: number;
  readonly #retry: Timer;
  #closed = false;

  constructor(
    private readonly poller: Poller,
    private readonly fd: number,
    private readonly owner: ListenerOwner,
    clock: Clock,
  ) {
    this.port = poller.native.localPort(fd);
    this.#retry = clock.createTimer(() => this.ready(), { background: true });
    poller.watch(fd, this);
  }

  ready(): void {
    const { poller } = this;
    const { table } = poller;
    for (let count = 0; count < Most.AcceptsAtOnce && !this.#closed; count++) {
      const fd = poller.native.accept(this.fd);
      if (fd === -Errno.Again) return;
      if (fd < 0) {
        this.#retry.arm(Timeout.AcceptRetry);
        this.owner.failed(errorName(fd));
        return;
      }
      const address = table.readAddress(TablePart.Endpoint, new IpAddress());
      const port = table.words[TablePart.Endpoint + EndpointWord.Port];
      this.owner.accepted(new NativeStream(poller, fd, true), { address, port, zone: 0 });
    }
    if (!this.#closed) this.#retry.arm(0);
  }

  close(): void {
    this.#closed = true;
    this.#retry.cancel();
    this.poller.closeSocket(this.fd);
  }
}
