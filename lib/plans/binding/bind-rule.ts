import type { GraphQLType } from 'graphql';
import type { Declaration } from '../../decorators/declarations.js';
import { ALWAYS, type Condition } from '../../policy/condition.js';
import { RuleMistake } from '../../policy/messages.js';
import { parsePermission } from '../../policy/permission.js';
import { Rule } from '../../policy/rule.js';
import { reporting } from '../../policy/syntax/binding-context.js';
import { parsePolicy, type Policy } from '../../policy/syntax/parse-policy.js';
import { FieldBindingContext, type EndpointScope, type RuleLocation } from './field-binding.js';
import { replacementFor } from './literals.js';
import { parseRequireAction } from './require-action.js';

/** What a rule takes from the place that it stands on. */
export interface BindOptions {
  /** The type that a `replaceWith` value must have. */
  readonly replaces?: GraphQLType;
  /** Narrows the rule to the calls in which something is sent. */
  readonly whereSent?: (condition: Condition) => Condition;
  /** The input field or argument that the declarations stand on. */
  readonly keyField?: string;
}

/** Turns declarations into rules. One with a mistake is reported, and stops start-up. */
export function bindRules(
  declarations: readonly Declaration[],
  scope: EndpointScope,
  place: RuleLocation,
  { replaces, whereSent, keyField }: BindOptions = {},
): Rule[] {
  return declarations.flatMap((declaration) => {
    const { kind, content, declaredAt } = declaration;
    if (kind === 'anyone' || kind === 'fetched' || (kind === 'redact' && place.isRoute)) return [];
    const phase = kind === 'post-op' ? kind : 'pre-op';
    const binding = new FieldBindingContext(scope, place, phase, declaration);
    const parse = (): Policy => {
      if (kind === 'actions')
        throw new RuleMistake(
          'Actions stand on an object or interface type. To use one here, write @RequireAction.',
        );
      if (kind === 'redact')
        throw new RuleMistake(
          '@Redact stands on a route. GraphQL applies the rules of a type by itself.',
        );
      if (kind === 'expose-actions')
        throw new RuleMistake('@ExposeActions stands on an object or interface type.');
      if (kind === 'stored-as')
        throw new RuleMistake('@StoredAs stands on an object or interface type.');
      if (kind === 'require-action') return parseRequireAction(content, binding, scope, keyField);
      if (kind === 'user' || kind === 'permission') {
        const permission = kind === 'user' ? undefined : parsePermission(content, binding);
        return { permission, condition: ALWAYS, onDeny: 'error', errorMessage: undefined };
      }
      const policy = parsePolicy(content, binding);
      if (typeof policy.onDeny !== 'object' || !replaces) return policy;
      const replaceWith = replacementFor(replaces, policy.onDeny.replaceWith, scope.index);
      return { ...policy, onDeny: { replaceWith } };
    };
    return reporting(binding, [], () => {
      const policy = parse();
      const condition = whereSent?.(policy.condition) ?? policy.condition;
      return [ruleAt(place, scope, { ...policy, condition }, phase, declaredAt)];
    });
  });
}

/** Creates a rule that warns when it is indeterminate, and knows how its rows are stored. */
export function ruleAt(
  { valueType, parentType }: Pick<RuleLocation, 'valueType' | 'parentType'>,
  { stored, problems }: Pick<EndpointScope, 'stored' | 'problems'>,
  policy: Policy,
  phase: Rule['phase'],
  declaredAt: string,
): Rule {
  const types = { value: stored.of(valueType), parent: stored.of(parentType) };
  return new Rule(policy, phase, declaredAt, problems.warn.bind(problems), types);
}
