/**
 * The one copy of a text that V8 keeps for all who ask, for as long as any of them holds it. It is flat, so it also lets
 * go of a longer text that it was cut from.
 */
export function intern(text: string): string {
  // V8 keeps each key of any object once.
  const holder: Record<string, null> = Object.create(null);
  holder[text] = null;
  return Object.keys(holder)[0] as string;
}
