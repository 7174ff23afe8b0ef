// Preloaded into a replica to take away the door's checks, which shows that the chaos run can fail.
import { DeploymentChange } from '../../dist/bundle/change.js';

const removed = process.env.CHAOS_WITHOUT.split(',');
if (removed.includes('lease')) DeploymentChange.prototype.holdsLease = async () => true;
if (removed.includes('version')) {
  DeploymentChange.prototype.unchangedNode = function (seen) {
    return this.node(seen.node);
  };
}
