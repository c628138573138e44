import { checkUnsigned } from '../base/checks.js';
import { OSObject } from './OSObject.js';

/**
 * Collects the XML that objects write in their `serialize` methods. The format is that of Apple's kernel: each element
 * has an ID, and a repeated object is written as a reference to its ID.
 */
export class OSSerialize extends OSObject {
  readonly #ids = new Map<OSObject, number>();
  #text = '';

  /** Creates a serializer, which the caller releases. The text grows as needed, regardless of `capacity`. */
  static withCapacity(capacity: number): OSSerialize {
    checkUnsigned('capacity', capacity);
    return new OSSerialize();
  }

  text(): string {
    return this.#text;
  }

  /** Returns the length of the text in bytes, including the terminating NUL that it would have in C. */
  getLength(): number {
    return Buffer.byteLength(this.#text) + 1;
  }

  /** Empties the text, and forgets which objects have been written. */
  clearText(): void {
    this.#text = '';
    this.#ids.clear();
  }

  /**
   * If `object` has already been written, writes a reference to it and returns true. Otherwise assigns it an ID and
   * returns false.
   */
  previouslySerialized(object: OSObject): boolean {
    if (this.#ids.has(object)) return this.addString(`<reference IDREF="${this.#idOf(object)}"/>`);
    this.#idOf(object);
    return false;
  }

  /** Writes a start tag that carries the object's ID. `tag` may include attributes after the element's name. */
  addXMLStartTag(object: OSObject, tag: string): boolean {
    return this.addString(`<${tag} ID="${this.#idOf(object)}">`);
  }

  addXMLEndTag(tag: string): boolean {
    return this.addString(`</${tag}>`);
  }

  addChar(char: string): boolean {
    return char.length === 1 && this.addString(char);
  }

  /** Appends `markup` without escaping it. */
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
