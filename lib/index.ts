export {
  AbsinthePermissionModule,
  type AbsinthePermissionAsyncOptions,
} from './absinthe-permission.module.js';
export { AbsinthePermissionService, type Redacted } from './absinthe-permission.service.js';
export type { AbsinthePermissionOptions } from './options.js';

export {
  Actions,
  AllowAnyone,
  ExposeActions,
  PostOpPolicy,
  PreOpPolicy,
  Redact,
  RequireAction,
  RequirePermission,
  RequireUser,
  StoredAs,
} from './decorators/rule.decorators.js';
export { allOf, anyOf, type Permission } from './policy/permission.js';
export { arg, currentUser, fromContext, now, parent, self } from './policy/syntax/references.js';
export type {
  ActionsDefinition,
  Grant,
  PostOpPolicyDefinition,
  PreOpPolicyDefinition,
  RequireActionOptions,
  StoredAsOptions,
} from './policy/syntax/policy.types.js';

export { Fetched } from './enforcement/before/fetched.js';
export { Fetcher } from './records/fetchers/fetcher-registry.js';
export type {
  BatchLookup,
  FetchFunction,
  Lookup,
  MatchingLookup,
  PolicyFetcher,
} from './records/fetchers/fetcher.types.js';

export type { Audit } from './startup/audit/audit.js';
export type { Decision } from './policy/explain/decision.js';
export type {
  Hop,
  Recursion,
  RowCondition,
  RowFilter,
  ValueTest,
} from './records/filters/row-filter.js';
