import { type Driver, FatalDriverError, withFacts } from './driver.js';

async function refuse(): Promise<never> {
  throw withFacts(new FatalDriverError('the deployment is a shadow, so nothing is written'), { unchanged: true });
}

/** A shadow's driver. The calls that only read are passed on by name, so one that is added later is not. */
export function readOnly(driver: Driver): Driver {
  if (driver.kind === 'instances')
    return {
      kind: 'instances',
      operations: Object.fromEntries(Object.keys(driver.operations).map((name) => [name, refuse])),
    };
  const { atomic, identify, status, obstacles } = driver;
  const writes = { setCount: refuse, markUnhealthy: refuse, replaceUnhealthy: refuse };
  return { kind: 'count', atomic, identify, status, obstacles, emptiesOnDelete: false, ...writes };
}
