import { type OperationName, RetryRequested } from '../../drivers/driver.js';
import type { OperationSpec } from '../../model/blueprint-spec.js';
import type { InstanceGraph, Link } from '../../model/instance-graph.js';
import type { InstanceRecord } from '../../model/records.js';
import { runsOnLink } from '../../model/workflows.js';
import type { Json, JsonObject } from '../../util/json.js';
import { own } from '../../util/text.js';
import type { LinkOperation, OperationCall, PlannedOperation, TemplateOperations } from '../../workflow/operation.js';
import { LIFECYCLE, RELATIONSHIP_LIFECYCLE } from '../interfaces.js';

/** One attempt at one of a blueprint's operations. */
export interface BlueprintCall extends OperationCall {
  /** Such as `cloudify.interfaces.lifecycle.create`. */
  name: string;
  /** Its inputs are not yet evaluated. */
  spec: OperationSpec;
  /** From `execute_operation`. They win over the inputs, and are data: no function in them is run. */
  overrides: JsonObject;
}

export type OperationRunner = (call: BlueprintCall) => Promise<Json>;

const GET_STATE = 'cloudify.interfaces.host.get_state';

/** Cloudify's order. A name with a dot is under `cloudify.interfaces`, and one without is a relationship's. */
const STAGES: Record<OperationName, string[]> = {
  create: ['validation.create', 'lifecycle.precreate', 'lifecycle.create'],
  configure: ['preconfigure', 'lifecycle.configure', 'postconfigure'],
  start: [
    'lifecycle.start',
    'host.get_state',
    'monitoring_agent.install',
    'monitoring_agent.start',
    'lifecycle.poststart',
    'monitoring.start',
    'establish',
  ],
  stop: [
    'validation.delete',
    'monitoring.stop',
    'monitoring_agent.stop',
    'monitoring_agent.uninstall',
    'lifecycle.prestop',
    'lifecycle.stop',
  ],
  delete: ['unlink', 'lifecycle.delete', 'lifecycle.postdelete'],
};

export class BlueprintOperations implements TemplateOperations {
  constructor(private readonly runner: OperationRunner) {}

  ofStage(graph: InstanceGraph, instance: InstanceRecord, stage: OperationName): PlannedOperation[] {
    return STAGES[stage].flatMap((step) => {
      if (step.includes('.'))
        return this.named(graph, instance, `cloudify.interfaces.${step}`, {}, `${LIFECYCLE}.${stage}`);
      const links = this.linksThatRun(graph, instance, step as LinkOperation);
      return (step === 'unlink' ? links.reverse() : links).flatMap((link) => this.ofLink(link, step as LinkOperation));
    });
  }

  named(
    graph: InstanceGraph,
    instance: InstanceRecord,
    name: string,
    overrides: JsonObject,
    main = name,
  ): PlannedOperation[] {
    const spec = own(graph.template(instance.node)?.operations ?? {}, name);
    return spec ? [this.plan({ instance, link: undefined, name, main: name === main }, spec, overrides)] : [];
  }

  linksThatRun(graph: InstanceGraph, instance: InstanceRecord, operation: LinkOperation): Link[] {
    const runs = ({ relationship }: Pick<Link, 'relationship'>): boolean =>
      runsOnLink(relationship, `${RELATIONSHIP_LIFECYCLE}.${operation}`);
    const any = graph.template(instance.node)?.relationships.some((relationship) => runs({ relationship }));
    return any ? graph.links(instance).filter(runs) : [];
  }

  /** The source's operation, and then the target's. */
  ofLink(link: Link, operation: LinkOperation): PlannedOperation[] {
    const name = `${RELATIONSHIP_LIFECYCLE}.${operation}`;
    return (['source', 'target'] as const).flatMap((side) => {
      const spec = own(link.relationship[`${side}_operations`], name);
      return spec ? this.plan({ instance: link[side], link, name, main: false }, spec, {}) : [];
    });
  }

  private plan(subject: Omit<PlannedOperation, 'run'>, spec: OperationSpec, overrides: JsonObject): PlannedOperation {
    const { instance, link, name } = subject;
    const on = link ? `${link.source.instance} -> ${link.target.instance}` : instance.instance;
    return {
      ...subject,
      retry: { retries: spec.retries, interval: spec.retry_interval, patient: spec.retries === undefined },
      step: { label: `${name.replace(/^cloudify\.interfaces\.(\w*lifecycle\.)?/, '')} of ${on}`, runs: spec.mapping },
      run: async (call) => {
        const value = await this.runner({ ...call, name, spec, overrides });
        if (name === GET_STATE && value === false) throw new RetryRequested('the host is not up yet');
        return value;
      },
    };
  }
}
