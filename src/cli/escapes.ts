/** A guest chooses the bytes of the names that it looks up, and must not control the terminal with them. */

/** For a name in a line of text. */
export function printable(name: string): string {
  return name.replace(/[^!-~]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

/** For a message that quotes a line of a file, which may be no text at all. */
export function printableText(message: string): string {
  return message.replace(/\p{C}/gu, printable).replace(/^(.{200}).+(.{200})$/s, '$1…$2');
}

/** For a line of JSON. `JSON.stringify` escapes only the controls below a space, and leaves those that this finds. */
export function escapeControls(json: string): string {
  return json.replace(
    /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
