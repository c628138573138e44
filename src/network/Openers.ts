import type { IOService } from '../iokit/IOService.js';
import { kIONetworkInterfaceOpenedState } from './constants.js';
import type { IONetworkController } from './IONetworkController.js';
import type { IONetworkInterface } from './IONetworkInterface.js';

/** The interface's protected methods that hear of opens and closes. */
export interface OpenHooks {
  didOpen(controller: IONetworkController): boolean;
  willClose(controller: IONetworkController): void;
  clientOpen(client: IOService, options: number, argument: unknown): boolean;
  clientClose(client: IOService, options: number): void;
  setState(set: number, clear?: number): void;
}

/** The clients that have an interface open. While there are any, the interface has its controller open. */
export class Openers {
  readonly #clients = new Set<IOService>();

  constructor(
    private readonly netif: IONetworkInterface,
    private readonly hooks: OpenHooks,
  ) {}

  /** Whether this client, or without one any client, is among them. */
  has(client: IOService | null): boolean {
    return client ? this.#clients.has(client) : this.#clients.size > 0;
  }

  add(client: IOService, options: number, argument: unknown): boolean {
    const controller = this.netif.getController();
    if (this.#clients.has(client)) return true;
    const first = this.#clients.size === 0;
    if (controller === null || (first && !controller.open(this.netif))) return false;
    if ((first && !this.hooks.didOpen(controller)) || !this.hooks.clientOpen(client, options, argument)) {
      if (first) this.#closeController(controller);
      return false;
    }
    this.#clients.add(client);
    this.hooks.setState(kIONetworkInterfaceOpenedState);
    return true;
  }

  remove(client: IOService, options: number): void {
    if (!this.#clients.has(client)) return;
    this.hooks.clientClose(client, options);
    this.#clients.delete(client);
    if (this.#clients.size > 0) return;
    const controller = this.netif.getController();
    if (controller !== null) this.#closeController(controller);
    this.hooks.setState(0, kIONetworkInterfaceOpenedState);
  }

  closeAll(): void {
    for (const client of [...this.#clients]) this.netif.close(client);
  }

  #closeController(controller: IONetworkController): void {
    this.hooks.willClose(controller);
    controller.close(this.netif);
  }
}
