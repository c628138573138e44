/** Copies the IOKit registry into plain JSON, so that it can be sent over the control socket. */
import { invalidValue } from '../base/errors.js';
import { IORegistryEntry } from '../iokit/IORegistryEntry.js';
import { allPlanes, type IORegistryPlane, kIOServicePlane } from '../iokit/IORegistryPlane.js';
import { IOService } from '../iokit/IOService.js';
import { CHILDREN } from '../iokit/internals.js';
import { propertiesOf, type RegistryProperties } from './properties.js';

/** A registry entry and all its descendants, as plain JSON. */
export interface RegistryNode {
  name: string;
  location: string | null;
  className: string;
  /** The names of the entry's superclasses, starting with the direct one. */
  superclasses: string[];
  retainCount: number;
  properties: RegistryProperties;
  children: RegistryNode[];
}

/** Selects what `formatRegistry` and `registryPlist` show of a tree. */
export interface RegistryView {
  properties?: boolean;
  /** If this is set, only entries of this class or a subclass are shown, each with its descendants. */
  className?: string;
}

function describe(entry: IORegistryEntry, plane: IORegistryPlane, above: readonly IORegistryEntry[]): RegistryNode {
  const path = [...above, entry];
  const superclasses: string[] = [];
  for (let type = entry.getMetaClass().getSuperClass(); type !== null; type = type.getSuperClass()) {
    superclasses.push(type.getClassName());
  }
  return {
    name: entry.getName(plane),
    location: entry.getLocation(plane),
    className: entry.getMetaClass().getClassName(),
    superclasses,
    retainCount: entry.getRetainCount(),
    properties: propertiesOf(entry),
    children: entry[CHILDREN](plane)
      .filter((child) => !path.includes(child))
      .map((child) => describe(child, plane, path)),
  };
}

/**
 * Returns a snapshot of one plane of this thread's registry, from the root down. Throws if the plane does not exist.
 */
export function snapshotRegistry(planeName = kIOServicePlane): RegistryNode {
  const plane = IORegistryEntry.getPlane(planeName);
  if (plane === null) {
    throw invalidValue(`There is no plane "${planeName}"; choose from ${[...allPlanes.keys()].join(', ')}`);
  }
  IOService.getServiceRoot();
  return describe(IORegistryEntry.getRegistryRoot(), plane, []);
}

/** Returns the topmost nodes whose class is `className` or a subclass of it. Without a class name, returns `[node]`. */
export function selectClass(node: RegistryNode, className: string | undefined): RegistryNode[] {
  if (className === undefined || node.className === className || node.superclasses.includes(className)) return [node];
  return node.children.flatMap((child) => selectClass(child, className));
}
