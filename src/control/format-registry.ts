/** Formats a snapshot of the registry as the text tree that ioreg(8) prints. */
import type { RegistryValue } from './properties.js';
import { type RegistryNode, type RegistryView, selectClass } from './snapshot.js';

/** Escapes control characters as `\xNN`, so that a name cannot break a line or send commands to the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function quote(text: string): string {
  return `"${printable(text.replace(/["\\]/g, '\\$&'))}"`;
}

function formatValue(property: RegistryValue): string {
  switch (property.type) {
    case 'string':
      return quote(property.value);
    case 'boolean':
      return property.value ? 'Yes' : 'No';
    case 'number':
      return property.value;
    case 'data':
      return `<${Buffer.from(property.value, 'base64').toString('hex')}>`;
    case 'array':
      return `(${property.value.map(formatValue).join(',')})`;
    case 'dictionary': {
      const entries = Object.entries(property.value).map(([key, value]) => `${quote(key)}=${formatValue(value)}`);
      return `{${entries.join(',')}}`;
    }
  }
}

/** Returns the lines of a node's subtree. `indent` prefixes the node's own line, and `margin` the lines beneath it. */
function formatNode(node: RegistryNode, withProperties: boolean, indent: string, margin: string): string[] {
  const name = printable(node.location === null ? node.name : `${node.name}@${node.location}`);
  const lines = [`${indent}+-o ${name}  <class ${printable(node.className)}, retain ${node.retainCount}>`];
  const properties = withProperties ? Object.entries(node.properties) : [];
  if (properties.length > 0) {
    const block = ['{', ...properties.map(([key, value]) => `  ${quote(key)} = ${formatValue(value)}`), '}', ''];
    lines.push(...block.map((line) => `${margin}${node.children.length > 0 ? '| ' : '  '}${line}`.trimEnd()));
  }
  const below = node.children.flatMap((child, index) =>
    formatNode(child, withProperties, margin, margin + (index < node.children.length - 1 ? '| ' : '  ')),
  );
  return [...lines, ...below];
}

/** Formats the tree, with a newline after each line. The result is empty if no entry is of the class `className`. */
export function formatRegistry(tree: RegistryNode, { properties = false, className }: RegistryView = {}): string {
  return selectClass(tree, className)
    .flatMap((node) => formatNode(node, properties, '', '  '))
    .map((line) => `${line}\n`)
    .join('');
}
