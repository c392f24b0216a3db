/** Keeps users' text from breaking a line, steering a terminal or turning a message round. */

const CONTROLS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Spells out control and direction characters. */
export function plain(text: string): string {
  return text.replace(CONTROLS, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function quote(text: string): string {
  return plain(JSON.stringify(text));
}
