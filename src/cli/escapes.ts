/**
 * Escapes untrusted text for output. A guest chooses the bytes of the DNS names that it looks up, and must not be able
 * to send control sequences to the user's terminal through them.
 */

/** Escapes every character of a name that is not visible ASCII, including spaces. */
export function printable(name: string): string {
  return name.replace(/[^!-~]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

/**
 * Escapes the control and invisible characters of a message, and shortens a long message to its first and last 200
 * characters. It is meant for a message that quotes a line of a file, since the file may be binary.
 */
export function printableText(message: string): string {
  return message.replace(/\p{C}/gu, printable).replace(/^(.{200}).+(.{200})$/s, '$1…$2');
}

/**
 * Escapes the characters that `JSON.stringify` leaves in a line of JSON but that can affect a terminal: DEL, the C1
 * controls, the line and paragraph separators, and the bidirectional controls.
 */
export function escapeControls(json: string): string {
  return json.replace(
    /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
