/** What the `serialize` methods of tapkit's own classes have in common. */
import type { OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';

const ENTITIES: Record<string, string> = { '<': '&lt;', '>': '&gt;', '&': '&amp;' };

/** Appends text, escaped. */
export function addText(serializer: OSSerialize, text: string): boolean {
  return serializer.addString(text.replace(/[<>&]/g, (char) => ENTITIES[char]));
}

/** Writes the object's element around its contents, or only a reference if it has been written before. */
export function addElement(
  serializer: OSSerialize,
  object: OSObject,
  tag: string,
  addContents: () => boolean,
): boolean {
  if (serializer.previouslySerialized(object)) return true;
  return serializer.addXMLStartTag(object, tag) && addContents() && serializer.addXMLEndTag(tag.split(' ')[0]);
}

/** Writes a collection's element around those of its members. */
export function addList(serializer: OSSerialize, list: OSObject & Iterable<OSObject>, tag: string): boolean {
  return addElement(serializer, list, tag, () => [...list].every((member) => member.serialize(serializer)));
}
