/** Formats a snapshot of the registry as an XML property list, with the keys that `ioreg -a` uses. */
import { printable } from './format-registry.js';
import type { RegistryProperties, RegistryValue } from './properties.js';
import { type RegistryNode, type RegistryView, selectClass } from './snapshot.js';

const PROLOGUE = [
  '<?xml version="1.0" encoding="UTF-8"?>',
  '<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">',
  '<plist version="1.0">',
];

const ESCAPES: Record<string, string> = {
  '<': '&lt;',
  '>': '&gt;',
  '&': '&amp;',
  '\t': '\t',
  '\n': '\n',
  // A bare carriage return would be read as a line feed (XML 1.0, 2.11).
  '\r': '&#13;',
};

/**
 * Escapes text for XML. A document cannot contain most C0 control characters, lone surrogates, U+FFFE or U+FFFF in any
 * form (XML 1.0, 2.2). Those control characters are written as `\xNN`, and the others become U+FFFD.
 */
function escapeText(text: string): string {
  return text
    .replace(/[<>&\p{Cc}]/gu, (char) => ESCAPES[char] ?? (char < ' ' ? printable(char) : `&#${char.charCodeAt(0)};`))
    .replace(/[\p{Cs}\ufffe\uffff]/gu, '\ufffd');
}

function container(tag: string, lines: string[]): string[] {
  return lines.length === 0 ? [`<${tag}/>`] : [`<${tag}>`, ...lines.map((line) => `\t${line}`), `</${tag}>`];
}

function element(property: RegistryValue): string[] {
  switch (property.type) {
    case 'string':
      return [`<string>${escapeText(property.value)}</string>`];
    case 'boolean':
      return [`<${property.value}/>`];
    case 'number':
      return [`<integer>${property.value}</integer>`];
    case 'data':
      return [`<data>${property.value}</data>`];
    case 'array':
      return container('array', property.value.flatMap(element));
    case 'dictionary':
      return container(
        'dict',
        Object.entries(property.value).flatMap(([key, value]) => [`<key>${escapeText(key)}</key>`, ...element(value)]),
      );
  }
}

function toDictionary(node: RegistryNode, withProperties: boolean): RegistryValue {
  const value: RegistryProperties = {
    ...(withProperties ? node.properties : {}),
    IORegistryEntryName: { type: 'string', value: node.name },
    IOObjectClass: { type: 'string', value: node.className },
    IOObjectRetainCount: { type: 'number', value: String(node.retainCount), bits: 32 },
  };
  if (node.location !== null) value.IORegistryEntryLocation = { type: 'string', value: node.location };
  if (node.children.length > 0) value.IORegistryEntryChildren = toArray(node.children, withProperties);
  return { type: 'dictionary', value };
}

function toArray(nodes: RegistryNode[], withProperties: boolean): RegistryValue {
  return { type: 'array', value: nodes.map((node) => toDictionary(node, withProperties)) };
}

/**
 * Returns the property list. Its top element is the root entry's dictionary or, if `className` is given, an array of
 * the entries of that class.
 *
 * Each entry has `IORegistryEntryName`, `IOObjectClass` and `IOObjectRetainCount`, and has `IORegistryEntryLocation`
 * and `IORegistryEntryChildren` where they apply. `properties` adds the entry's own properties.
 */
export function registryPlist(tree: RegistryNode, { properties = false, className }: RegistryView = {}): string {
  const top =
    className === undefined ? toDictionary(tree, properties) : toArray(selectClass(tree, className), properties);
  return [...PROLOGUE, ...element(top), '</plist>', ''].join('\n');
}
