import { checkUnsigned } from '../base/checks.js';
import { OSObject } from './OSObject.js';

/** Collects the XML that objects write in their `serialize` methods: Apple's kernel format, with IDs and references. */
export class OSSerialize extends OSObject {
  readonly #ids = new Map<OSObject, number>();
  #text = '';

  /** The caller releases the serializer. Its text grows as needed, whatever the capacity. */
  static withCapacity(capacity: number): OSSerialize {
    checkUnsigned('capacity', capacity);
    return new OSSerialize();
  }

  text(): string {
    return this.#text;
  }

  /** In bytes, with the final NUL that the text would have in C. */
  getLength(): number {
    return Buffer.byteLength(this.#text) + 1;
  }

  /** Also forgets which objects have been written. */
  clearText(): void {
    this.#text = '';
    this.#ids.clear();
  }

  /** Writes a reference and returns true if the object has been written before, and otherwise gives it an ID. */
  previouslySerialized(object: OSObject): boolean {
    if (this.#ids.has(object)) return this.addString(`<reference IDREF="${this.#idOf(object)}"/>`);
    this.#idOf(object);
    return false;
  }

  /** Opens an element that carries the object's ID. The tag may be followed by attributes. */
  addXMLStartTag(object: OSObject, tag: string): boolean {
    return this.addString(`<${tag} ID="${this.#idOf(object)}">`);
  }

  addXMLEndTag(tag: string): boolean {
    return this.addString(`</${tag}>`);
  }

  addChar(char: string): boolean {
    return char.length === 1 && this.addString(char);
  }

  /** Appends markup as it is. */
  addString(markup: string): boolean {
    this.#text += markup;
    return true;
  }

  #idOf(object: OSObject): number {
    const id = this.#ids.get(object) ?? this.#ids.size;
    this.#ids.set(object, id);
    return id;
  }
}
