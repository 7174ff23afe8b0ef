export type {
  AppliedResource,
  DecisionResource,
  DeploymentDetail,
  DeploymentResource,
  DeploymentStatusResource,
  DiffResource,
  EventResource,
  ExecutionResource,
  GroupResource,
  InstanceResource,
  NodeResource,
  PushedSample,
  ReceiptResource,
  SeriesResource,
} from './api/resources.js';
export { Client } from './client/client.js';
export { ApiError, type ApiErrorCode, ExecutionError } from './client/errors.js';
export type { Items } from './client/items.js';
export type * from './client/options.js';
export type { OperationModule, OperationModuleContext, OperationSubject } from './cloudify/operations/module-api.js';
export { readTestFile } from './cloudify/test-file.js';
export type { Workflow, WorkflowContext, WorkflowInstance, WorkflowNode } from './cloudify/workflows/workflow-api.js';
export { checkDriver, type DriverTrial } from './drivers/conformance.js';
export {
  type CountPlugin,
  type DriverCall,
  type DriverPlugin,
  defineDriver,
  type InstancePlugin,
  type PluginCountChange,
  type PluginInstance,
} from './drivers/plugin.js';
export { readHpa } from './import/convert.js';
export type { DeploymentSpec } from './model/deployment-spec.js';
export type { Explanation } from './model/explanation.js';
export type { Setting, Settings, ValuesOf } from './model/settings.js';
export { checkSource, type SourceTrial } from './plugins/check-source.js';
export { loadPlugins } from './plugins/load.js';
export { defineSource, type SourceContext, type SourcePlugin } from './plugins/source.js';
export { type Document, readDocument } from './readers/document.js';
export { type Backtest, backtest } from './simulate/backtest.js';
export { backtestQueue, type QueueBacktest } from './simulate/backtest-jobs/backtest.js';
export type { HpaSettings } from './simulate/hpa.js';
export type { Meaning, MetricMapping } from './simulate/metrics/mapping.js';
export type { TestFile } from './simulate/policy-tests/read.js';
export { runTestFile, type TestFailure, type TestResult } from './simulate/policy-tests/run.js';
export { type Recording, readRecording } from './simulate/recording.js';
export { type ReplayAction, replay } from './simulate/replay.js';
export type { SimulatedHeal } from './simulate/simulated-heals.js';
export { readTrace, type Trace } from './simulate/traces/read.js';
export { workloadOf } from './simulate/workload.js';
export { InvalidInputError, type Problem, TidemarkError } from './util/errors.js';
