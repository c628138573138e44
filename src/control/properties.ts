/**
 * Converts the properties of a registry entry to plain JSON. They are read through OSSerialize, so each object decides
 * what it shows. For example, an interface's `IONetworkData` shows its bytes only if it allows serialization.
 */
import type { IORegistryEntry } from '../iokit/IORegistryEntry.js';
import { consume } from '../libkern/OSObject.js';
import { OSSerialize } from '../libkern/OSSerialize.js';

export type RegistryValue =
  | { type: 'string'; value: string }
  | { type: 'boolean'; value: boolean }
  /** `value` is a decimal string, since a JSON number cannot hold every 64-bit integer. */
  | { type: 'number'; value: string; bits: number }
  /** `value` holds the bytes in base64. */
  | { type: 'data'; value: string }
  | { type: 'array'; value: RegistryValue[] }
  | { type: 'dictionary'; value: RegistryProperties };

export type RegistryProperties = Record<string, RegistryValue>;

interface Tag {
  closing: boolean;
  name: string;
  attributes: string;
  /** The text between this tag and the next one. */
  text: string;
}

const ENTITIES: Record<string, string> = { '&lt;': '<', '&gt;': '>', '&amp;': '&' };
const CYCLE: RegistryValue = { type: 'string', value: '(contains itself)' };

function attribute(tag: Tag, name: string): string | undefined {
  return new RegExp(` ${name}="(\\w+)"`).exec(tag.attributes)?.[1];
}

/** Reads the XML that OSSerialize writes. */
class Reader {
  readonly #tags: Tag[];
  readonly #byId = new Map<string | undefined, RegistryValue>();
  #next = 0;

  constructor(xml: string) {
    this.#tags = Array.from(xml.matchAll(/<(\/?)(\w+)([^>]*)>([^<]*)/g), ([, slash, name, attributes, text]) => ({
      closing: slash === '/',
      name,
      attributes,
      text: text.replace(/&(?:lt|gt|amp);/g, (entity) => ENTITIES[entity]),
    }));
  }

  value(): RegistryValue {
    const tag = this.#take();
    if (tag.name === 'reference') return this.#byId.get(attribute(tag, 'IDREF')) ?? CYCLE;
    if (tag.name === 'true' || tag.name === 'false') return { type: 'boolean', value: tag.name === 'true' };
    const value = this.#contents(tag);
    this.#take();
    this.#byId.set(attribute(tag, 'ID'), value);
    return value;
  }

  #contents(tag: Tag): RegistryValue {
    switch (tag.name) {
      case 'dict':
        return { type: 'dictionary', value: Object.fromEntries(this.#members(() => [this.#key(), this.value()])) };
      case 'array':
      case 'set':
        return { type: 'array', value: this.#members(() => this.value()) };
      case 'integer':
        return { type: 'number', value: BigInt(tag.text).toString(), bits: Number(attribute(tag, 'size') ?? 64) };
      default:
        return { type: tag.name === 'data' ? 'data' : 'string', value: tag.text };
    }
  }

  #members<T>(read: () => T): T[] {
    const members: T[] = [];
    while (!this.#tags[this.#next]?.closing) members.push(read());
    return members;
  }

  #key(): string {
    const { text } = this.#take();
    this.#take();
    return text;
  }

  #take(): Tag {
    if (this.#next === this.#tags.length) throw new Error('its XML ends too soon');
    return this.#tags[this.#next++];
  }
}

/**
 * Returns the properties of an entry. If they cannot be serialized, the result is the single property
 * `IOSerializeError` with the reason, so that the rest of the tree can still be shown.
 */
export function propertiesOf(entry: IORegistryEntry): RegistryProperties {
  return consume(OSSerialize.withCapacity(0), (serializer): RegistryProperties => {
    try {
      if (!entry.serializeProperties(serializer)) throw new Error('an object refused');
      const table = new Reader(serializer.text()).value();
      if (table.type !== 'dictionary') throw new Error('they are not a dictionary');
      return table.value;
    } catch (error) {
      return { IOSerializeError: { type: 'string', value: error instanceof Error ? error.message : String(error) } };
    }
  });
}
