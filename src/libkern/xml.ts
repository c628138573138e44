/** XML helpers for the `serialize` methods of tapkit's own classes. */
import type { OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';

const ENTITIES: Record<string, string> = { '<': '&lt;', '>': '&gt;', '&': '&amp;' };

/** Appends `text`, with XML's special characters escaped. */
export function addText(serializer: OSSerialize, text: string): boolean {
  return serializer.addString(text.replace(/[<>&]/g, (char) => ENTITIES[char]));
}

/** Writes the object as an XML element, or as a reference if the object has already been written. */
export function addElement(
  serializer: OSSerialize,
  object: OSObject,
  tag: string,
  addContents: () => boolean,
): boolean {
  if (serializer.previouslySerialized(object)) return true;
  return serializer.addXMLStartTag(object, tag) && addContents() && serializer.addXMLEndTag(tag.split(' ')[0]);
}

/** Writes a collection as an XML element that contains one element for each member. */
export function addList(serializer: OSSerialize, list: OSObject & Iterable<OSObject>, tag: string): boolean {
  return addElement(serializer, list, tag, () => [...list].every((member) => member.serialize(serializer)));
}
