import type { IORegistryEntry } from '../iokit/IORegistryEntry.js';
import type { OSData } from '../libkern/OSData.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import { consume } from '../libkern/OSObject.js';
import { OSString } from '../libkern/OSString.js';
import {
  kIOActiveMedium,
  kIODefaultMedium,
  kIOLinkData,
  kIOLinkSpeed,
  kIOLinkStatus,
  kIOMediumDictionary,
  kIONetworkEventTypeDLIL,
  kIONetworkEventTypeLinkDown,
  kIONetworkEventTypeLinkSpeedChange,
  kIONetworkEventTypeLinkUp,
  kIONetworkLinkActive,
  kIONetworkLinkValid,
  kIOSelectedMedium,
} from './constants.js';
import { IONetworkMedium, mediaIn } from './IONetworkMedium.js';

/** Whether a link status means that there is no link. A driver that reports no valid status is taken to have one. */
export function isLinkDown(status: number): boolean {
  return (status & (kIONetworkLinkValid | kIONetworkLinkActive)) === kIONetworkLinkValid;
}

/** A controller's media and link status, which live in its properties. */
export class ControllerMedia {
  status = 0;
  #speed = 0n;

  constructor(
    private readonly controller: IORegistryEntry,
    private readonly broadcast: (event: number) => void,
  ) {}

  get dictionary(): OSDictionary | null {
    const dictionary = this.controller.getProperty(kIOMediumDictionary);
    return dictionary instanceof OSDictionary ? dictionary : null;
  }

  get current(): IONetworkMedium | null {
    return this.#namedBy(kIOSelectedMedium) ?? this.#namedBy(kIODefaultMedium);
  }

  get active(): IONetworkMedium | null {
    return this.#namedBy(kIOActiveMedium);
  }

  publish(media: OSDictionary | null): boolean {
    if (!(media instanceof OSDictionary)) return false;
    const valid = media.getCount() > 0 && mediaIn(media).length === media.getCount();
    const copy = valid ? OSDictionary.withDictionary(media) : null;
    if (copy === null) return false;
    consume(copy, () => this.controller.setProperty(kIOMediumDictionary, copy));
    for (const property of [kIOSelectedMedium, kIOActiveMedium]) {
      if (this.#namedBy(property) === null) this.controller.setProperty(property, '');
    }
    this.broadcast(kIONetworkEventTypeDLIL);
    return true;
  }

  select(medium: IONetworkMedium | null): boolean {
    const key = this.#keyOf(medium);
    if (key === null) return false;
    if (this.#namedBy(kIOSelectedMedium) === medium) return true;
    this.controller.setProperty(kIOSelectedMedium, key);
    this.broadcast(kIONetworkEventTypeDLIL);
    return true;
  }

  setLinkStatus(status: number, speed: bigint, medium: IONetworkMedium | null, data: OSData | null): boolean {
    const { controller } = this;
    const [oldStatus, oldSpeed, oldMedium] = [this.status, this.#speed, this.active];
    this.status = status >>> 0;
    this.#speed = BigInt(speed) || (medium?.getSpeed() ?? 0n);
    controller.setProperty(kIOLinkStatus, this.status, 32);
    controller.setProperty(kIOLinkSpeed, this.#speed, 64);
    controller.setProperty(kIOActiveMedium, this.#keyOf(medium) ?? medium?.getName()?.getCStringNoCopy() ?? '');
    if (data === null) controller.removeProperty(kIOLinkData);
    else controller.setProperty(kIOLinkData, data);

    if (this.status !== oldStatus) {
      this.broadcast(isLinkDown(this.status) ? kIONetworkEventTypeLinkDown : kIONetworkEventTypeLinkUp);
    } else if (this.#speed !== oldSpeed) {
      this.broadcast(kIONetworkEventTypeLinkSpeedChange);
    } else if (this.active !== oldMedium) {
      this.broadcast(kIONetworkEventTypeDLIL);
    }
    return true;
  }

  #keyOf(medium: IONetworkMedium | null): string | null {
    return [...(this.dictionary?.entries() ?? [])].find(([, value]) => value === medium)?.[0] ?? null;
  }

  #namedBy(property: string): IONetworkMedium | null {
    const name = this.controller.getProperty(property);
    const medium = name instanceof OSString ? this.dictionary?.getObject(name) : null;
    return medium instanceof IONetworkMedium ? medium : null;
  }
}
