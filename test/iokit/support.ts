import { gIOServicePlane, IORegistryEntry, type IORegistryPlane, IOService } from '../../src/iokit/public.js';
import { own } from '../libkern/support.js';

export const plane = IORegistryEntry.makePlane('Test') as IORegistryPlane;
export const root = IORegistryEntry.getRegistryRoot();
const made: IORegistryEntry[] = [];

/** Takes apart whatever `entry` and `service` built. */
export function dismantle() {
  for (const item of made.splice(0)) {
    if (item instanceof IOService) item.terminate();
    item.detachAll(plane);
    item.detachAll(gIOServicePlane);
  }
}

/** An entry called `name` or `name@location` in the test plane. */
export function entry(component: string, parent?: IORegistryEntry) {
  const [name, location] = component.split('@');
  const result = own(new IORegistryEntry());
  made.push(result);
  result.init();
  result.setName(name);
  if (location !== undefined) result.setLocation(location);
  if (parent) result.attachToParent(parent, plane);
  return result;
}

export function service(name: string, provider = IOService.getServiceRoot(), result = new IOService()) {
  made.push(own(result));
  result.init();
  result.setName(name);
  result.attach(provider);
  return result;
}

export const names = (entries: Iterable<IORegistryEntry>) => [...entries].map((item) => item.getName());

/** Waits until the work that has been raised has run. */
export const settle = () => new Promise((resolve) => setImmediate(resolve));
