export const LIFECYCLE = 'cloudify.interfaces.lifecycle';
export const RELATIONSHIP_LIFECYCLE = 'cloudify.interfaces.relationship_lifecycle';

/** The full name of an operation, which may be given by its last parts where only one ends so. */
export function operationNamed(names: readonly string[], wanted: string): string | undefined {
  if (names.includes(wanted)) return wanted;
  const ending = names.filter((name) => name.endsWith(`.${wanted}`));
  return ending.length === 1 ? ending[0] : ending.find((name) => name === `${LIFECYCLE}.${wanted}`);
}
