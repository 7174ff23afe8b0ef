let collator: Intl.Collator | undefined;

/** For `sort`: web2 comes before web10. Names that differ only in case or in leading zeros still have an order. */
export function naturalOrder(one: string, other: string): number {
  // Making one takes milliseconds, which a command that sorts nothing should not wait for.
  collator ??= new Intl.Collator('en', { numeric: true });
  return collator.compare(one, other) || Number(one > other) - Number(one < other);
}
