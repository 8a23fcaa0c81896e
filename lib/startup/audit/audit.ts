// Describes the planned rules as plain data.
import type { CallPlan } from '../../plans/call-plan.js';
import { describeUncheckedResult, isOpen } from '../../plans/endpoint-checks.js';
import { hasRules, type FieldPlan, type PlannedEndpoint } from '../../plans/plan.js';
import type { RoutePlan } from '../../plans/redaction-plan.js';
import { listNodes, type Condition } from '../../policy/condition.js';
import { describeCondition } from '../../policy/explain/describe.js';
import { quote } from '../../policy/messages.js';
import { missingNames, type Permission } from '../../policy/permission.js';
import { byCodeUnit, type Rule } from '../../policy/rule.js';

/** One rule at one coordinate. */
export interface AuditRule {
  readonly declaredAt: string;
  readonly phase: 'pre-op' | 'post-op';
  /** Null where any signed-in caller will do. */
  readonly requiredPermission: Permission | null;
  /** The action that the rule asks for, if any. Nobody is exempt from it. */
  readonly action?: string;
  /** The permissions that its own grants name with `$has`. Absent if there are none. */
  readonly inGrants?: readonly string[];
  /** The clauses in words; null if the rule always applies. */
  readonly when: string | null;
  /** What becomes of a call or value that the rule denies, in words. */
  readonly otherwise: string;
}

/** One action of one type. */
export interface AuditAction {
  readonly endpoint: string;
  /** Such as `Ticket#edit`. */
  readonly coordinate: string;
  readonly declaredAt: string;
  /** The grants in words, with one list for each declaration. One grant of each list must hold. */
  readonly grants: readonly (readonly string[])[];
  /** The permissions that the grants name with `$has`. Absent if there are none. */
  readonly inGrants?: readonly string[];
  /** The operations, fields and routes that ask for it before they run. */
  readonly neededBy: readonly string[];
}

/**
 * The rules of an app as plain data, in a stable order. `endpoint` is a `GraphQLModule`'s path.
 * @example const audit: Audit = app.get(AbsinthePermissionService).audit();
 */
export interface Audit {
  /** The operations with no unconditional pre-op rule. */
  readonly open: readonly {
    readonly endpoint: string;
    readonly coordinate: string;
    /** It has conditional or post-op rules, or returns a type that has. */
    readonly hasRules: boolean;
    readonly allowAnyone: boolean;
  }[];
  /** The types, fields and input fields that have rules. */
  readonly protected: readonly {
    readonly endpoint: string;
    readonly coordinate: string;
    readonly rules: readonly AuditRule[];
  }[];
  /** Absent if no type has actions. */
  readonly actions?: readonly AuditAction[];
  /** The mutations that may write to a record, and check none first. Absent if none. */
  readonly uncheckedWrites?: readonly { readonly endpoint: string; readonly coordinate: string }[];
  /** The routes that have rules, by a coordinate such as `GET /tickets/:id`. Absent if none. */
  readonly routes?: readonly {
    readonly coordinate: string;
    readonly rules: readonly AuditRule[];
  }[];
  /** Those of `routes` that have no `@Redact`. Absent unless some route has one. */
  readonly unredactedRoutes?: readonly { readonly coordinate: string }[];
}

/** Reads the audit off the plans that enforcement runs. */
export function buildAudit(
  endpoints: readonly PlannedEndpoint[],
  routePlans: readonly RoutePlan[],
): Audit {
  const entries = endpoints
    .flatMap((planned) =>
      [...planned.plans].map(([coordinate, plan]) => ({
        place: { endpoint: nameEndpoint(planned, coordinate), coordinate },
        plan,
        isUnchecked: describeUncheckedResult(plan, planned) !== undefined,
      })),
    )
    .sort((left, right) => byPlace(left.place, right.place));
  const actions = endpoints.flatMap((each) => auditActions(each, routePlans)).sort(byPlace);
  const withRules = routePlans
    .filter(({ before }) => before.length > 0)
    .sort((left, right) => byCodeUnit(left.coordinate, right.coordinate));
  const routes = withRules.map(({ coordinate, before }) => ({
    coordinate,
    rules: auditRules(before),
  }));
  const unredactedRoutes = withRules
    .filter(({ redactsAs }) => !redactsAs)
    .map(({ coordinate }) => ({ coordinate }));
  const uncheckedWrites = entries
    .filter(({ isUnchecked }) => isUnchecked)
    .map(({ place }) => place);
  return {
    open: entries
      .filter(({ plan }) => isOpen(plan))
      .map(({ place, plan }) => ({
        ...place,
        hasRules: hasRules(plan),
        allowAnyone: plan.allowsAnyone,
      })),
    protected: entries
      .map(({ place, plan }) => ({
        ...place,
        rules: auditRules([...plan.before, ...ownPostOpRules(plan)]),
      }))
      .filter(({ rules }) => rules.length > 0),
    ...(actions.length > 0 && { actions }),
    ...(uncheckedWrites.length > 0 && { uncheckedWrites }),
    ...(routes.length > 0 && { routes }),
    ...(routePlans.some(({ redactsAs }) => redactsAs) && { unredactedRoutes }),
  };
}

function nameEndpoint({ endpoint, unserved }: PlannedEndpoint, coordinate: string): string {
  const [typeName] = coordinate.split(/[.#]/);
  return unserved.some(({ name }) => name === typeName)
    ? 'none'
    : (endpoint.options.path ?? '/graphql');
}

function byPlace(left: { endpoint: string; coordinate: string }, right: typeof left): number {
  return byCodeUnit(left.endpoint, right.endpoint) || byCodeUnit(left.coordinate, right.coordinate);
}

function auditActions(planned: PlannedEndpoint, routes: readonly CallPlan[]): AuditAction[] {
  const { plans, actions } = planned;
  const listGrants = (condition: Condition): readonly Condition[] =>
    'parts' in condition ? condition.parts : [];
  return [...actions.bound.values()].map(({ coordinate, declaredAt, condition }) => ({
    endpoint: nameEndpoint(planned, coordinate),
    coordinate,
    declaredAt,
    grants: (condition.kind === 'all' ? condition.parts : [condition]).map((list) =>
      listGrants(list).map(describeCondition),
    ),
    ...permissionsIn(condition),
    neededBy: [...plans.values(), ...routes]
      .filter(({ before }) => before.some(({ policy }) => policy.action === coordinate))
      .map((plan) => plan.coordinate)
      .sort(byCodeUnit),
  }));
}

function permissionsIn(condition: Condition): { inGrants?: string[] } {
  const names = listNodes(condition).flatMap((node) =>
    node.kind === 'has' && node.permission ? missingNames(new Set(), node.permission) : [],
  );
  return names.length > 0 ? { inGrants: [...new Set(names)].sort(byCodeUnit) } : {};
}

/** A type's post-op rules stand at the type, and not again at each field that returns it. */
function ownPostOpRules({ parentType, after, output }: FieldPlan): readonly Rule[] {
  if (parentType) return after;
  return output && !(output.items instanceof Map) ? output.items.rules : [];
}

function auditRules(rules: readonly Rule[]): AuditRule[] {
  const sortKey = ({ phase, when, ...rest }: AuditRule): string =>
    JSON.stringify([phase === 'post-op', when !== null, rest, when]);
  return rules.map(describeRule).sort((left, right) => byCodeUnit(sortKey(left), sortKey(right)));
}

function describeRule({ declaredAt, phase, isUnconditional, policy }: Rule): AuditRule {
  const { onDeny } = policy;
  const plainOutcome = onDeny === 'null' ? 'hidden' : 'refused';
  return {
    declaredAt,
    phase,
    requiredPermission: policy.permission ?? null,
    ...(policy.action !== undefined && { action: policy.action }),
    ...permissionsIn(policy.condition),
    when: isUnconditional ? null : describeCondition(policy.condition),
    otherwise:
      typeof onDeny === 'object' ? `replaced with ${quote(onDeny.replaceWith)}` : plainOutcome,
  };
}
