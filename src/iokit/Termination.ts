import { kIOMessageServiceIsTerminated } from './IOMessage.js';
import { gIOServicePlane } from './IORegistryPlane.js';
import type { IOService } from './IOService.js';
import { gIOTerminatedNotification, IOServiceNotifier } from './IOServiceNotifier.js';
import { BECOME_INACTIVE, CHILDREN, CLIENTS, DELIVER, PROVIDERS } from './internals.js';

interface Link {
  client: IOService;
  provider: IOService;
}

/** The terminations in progress, innermost last. Those in `waiting` run when all of these have finished. */
const running: Termination[] = [];
const waiting: Termination[] = [];

/** Tears down one service, and every client that is left without an active provider as a result. */
export class Termination {
  /** The services to terminate. Providers come before their clients, both here and in `links`. */
  private readonly victims: IOService[] = [];
  private readonly links: Link[];
  /** The services at both ends of every link. They are retained until the teardown has finished. */
  private readonly involved: IOService[];
  private readonly errors: unknown[] = [];

  /** Marks the affected services inactive, without calling any of their overridable teardown methods. */
  constructor(
    service: IOService,
    private readonly options: number,
  ) {
    this.links = service[PROVIDERS]().map((provider) => ({ client: service, provider }));
    this.condemn(service);
    for (const provider of this.victims) {
      for (const client of provider[CLIENTS]()) {
        this.links.push({ client, provider });
        if (!client.isInactive() && client[PROVIDERS]().every((other) => other.isInactive())) this.condemn(client);
      }
    }
    this.involved = [service, ...this.links.flatMap(({ client, provider }) => [client, provider])];
    for (const object of this.involved) object.retain();
  }

  /**
   * Runs the teardown. If one of the clients is already being torn down, this teardown is deferred until that one has
   * finished. A callback that throws does not stop the teardown; the first error is rethrown at the end.
   */
  start(): void {
    if ([...running, ...waiting].some((other) => this.links.some(({ client }) => other.victims.includes(client)))) {
      waiting.push(this);
      return;
    }
    const errors = this.run();
    if (running.length === 0) for (let next = waiting.shift(); next; next = waiting.shift()) errors.push(...next.run());
    if (errors.length > 0) throw errors[0];
  }

  private condemn(service: IOService): void {
    service[BECOME_INACTIVE]();
    this.victims.push(service);
  }

  private run(): unknown[] {
    const { links, options } = this;
    const upwards = links.toReversed();
    running.push(this);
    for (const victim of this.victims) this.announce(victim);
    for (const link of links) this.step(link, () => link.client.willTerminate(link.provider, options));
    for (const link of upwards) this.step(link, () => link.client.didTerminate(link.provider, options));
    for (const link of upwards) {
      const { client, provider } = link;
      this.step(link, () => client.stop(provider));
      this.attempt(() => provider.close(client));
      this.step(link, () => client.detach(provider));
    }
    for (const victim of this.victims) this.sweep(victim);
    running.pop();
    for (const object of this.involved) this.attempt(() => object.release());
    return this.errors;
  }

  private announce(victim: IOService): void {
    for (const notifier of IOServiceNotifier.listeningFor(gIOTerminatedNotification)) {
      this.attempt(() => notifier[DELIVER](victim));
    }
    for (const link of this.links) {
      if (link.provider === victim)
        this.step(link, () => victim.messageClient(kIOMessageServiceIsTerminated, link.client));
    }
  }

  /**
   * Stops a service's power management and removes its remaining links, such as those to entries that are not services.
   */
  private sweep(victim: IOService): void {
    this.attempt(() => victim.PMstop());
    this.attempt(() => victim.detachAbove(gIOServicePlane));
    for (const child of victim[CHILDREN](gIOServicePlane)) {
      this.attempt(() => victim.detachFromChild(child, gIOServicePlane));
    }
  }

  /** Runs one step for a link, unless an earlier callback has already detached the client from the provider. */
  private step({ client, provider }: Link, action: () => void): void {
    if (client.isParent(provider, gIOServicePlane)) this.attempt(action);
  }

  private attempt(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.errors.push(error);
    }
  }
}
