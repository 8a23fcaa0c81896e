// Binds the grants of `@Actions`, and resolves the references between actions.
import { isInterfaceType, isObjectType, type GraphQLNamedType } from 'graphql';
import type { Declaration } from '../../decorators/declarations.js';
import {
  ALWAYS,
  Cost,
  estimateCost,
  join,
  listNodes,
  type Action,
  type Condition,
} from '../../policy/condition.js';
import { nearest, quote, RuleMistake, suggest } from '../../policy/messages.js';
import { NOBODY } from '../../policy/permission.js';
import type { Rule } from '../../policy/rule.js';
import { reporting, type ActionWord } from '../../policy/syntax/binding-context.js';
import { parseGrants } from '../../policy/syntax/parse-clauses.js';
import { topPosition } from '../../policy/syntax/parse-policy.js';
import { mayOn } from '../../policy/syntax/requirement.js';
import { isKeyed } from '../../policy/values/compare.js';
import type { WriteKind } from '../../policy/write.js';
import { listObjectTypes, listTypes } from '../shapes.js';
import { bindRules } from './bind-rule.js';
import {
  FieldBindingContext,
  typeLocation,
  type ActionFinder,
  type EndpointScope,
} from './field-binding.js';

/** The actions of one endpoint, each bound once. */
export class ActionIndex implements ActionFinder {
  /** The grants of each action, by coordinate. */
  readonly bound = new Map<string, Action>();
  private readonly complete = new Map<string, Action>();
  /** The stack of actions that are being bound. Each is referred to by the one before it. */
  private readonly inProgress: Action[] = [];

  constructor(private readonly scope: EndpointScope) {}

  /** Binds all of a type's actions, so that a mistake in an unused one is reported too. */
  bindAll(type: GraphQLNamedType): void {
    for (const { content, declaredAt } of this.declarationsOn(type)) {
      const names = isKeyed(content) ? Object.keys(content) : [];
      if (names.length > 0 && names.every((name) => /^[\p{L}_][\p{L}\p{N}_:-]*$/u.test(name)))
        continue;
      const message = `Expected actions by name, as in { edit: [grant, …] }, got ${quote(content)}.`;
      this.scope.problems.add(type.name, message, declaredAt);
    }
    for (const name of this.namesOn(type)) this.bindGrants(type, name);
    const misspelt = !this.findReadAction(type) && this.namesOn(type).find(resemblesRead);
    if (!misspelt) return;
    this.scope.problems.warn(
      'a-rule-has-no-effect',
      `${type.name} has the action ${quote(misspelt)}, which hides nothing. Did you mean "read"? ` +
        'If anyone may see every row, add read: [{}].',
    );
  }

  namesOn(type: GraphQLNamedType): string[] {
    const names = this.declarationsOn(type).flatMap(({ content }) =>
      isKeyed(content) ? Object.keys(content) : [],
    );
    return [...new Set(names)];
  }

  referredTo(
    name: string,
    actual: GraphQLNamedType | undefined,
    home: string | undefined,
    isRelated: boolean,
    word: ActionWord,
  ): { action: Action; isSelf: boolean } {
    const [type, action] = this.named(name, actual, home);
    const coordinate = `${type.name}#${action}`;
    const current = this.inProgress.at(-1);
    if (word === '$may' && isRelated && current?.coordinate === coordinate)
      return { action: current, isSelf: true };
    const found = word === '$can' ? this.required(coordinate) : this.bindGrants(type, action);
    return { action: found, isSelf: false };
  }

  required(coordinate: string, write?: WriteKind): Action {
    const known = this.complete.get(`${coordinate} ${write}`);
    if (known) return known;
    const [type, name] = this.parse(coordinate);
    const action = this.withTypeRules(type, name, this.bindGrants(type, name), write);
    this.complete.set(`${coordinate} ${write}`, action);
    return action;
  }

  toSee(typeName: string): Action {
    const coordinate = `${typeName}#read`;
    const [type] = this.parse(coordinate);
    if (this.findReadAction(type)) return this.required(coordinate);
    return this.withTypeRules(type, 'read', makeAction(coordinate, typeName, ALWAYS));
  }

  private withTypeRules(
    type: GraphQLNamedType,
    name: string,
    grants: Action,
    write?: WriteKind,
  ): Action {
    this.expectSameForAll(type, name);

    // A caller may act only on a visible record, so the type's own rules apply too.
    const ownRules = this.scope.index
      .ofType(type)
      .filter(({ kind }) => kind === 'user' || kind === 'permission' || kind === 'post-op');
    // A new record's members are often added afterwards, so its creator need not see it yet.
    const read = name === 'read' || write === 'creates' ? undefined : this.findReadAction(type);
    const condition = join('all', [
      mayOn('value', grants),
      ...(read ? [{ ...mayOn('value', read), showsGrants: write !== undefined }] : []),
      ...this.withoutCycle(makeAction(`the rules of ${type.name}`, type.name, ALWAYS), () =>
        bindRules(ownRules, this.scope, typeLocation(type)),
      ).map(toAllowCondition),
    ]);
    return makeAction(grants.coordinate, grants.declaredAt, condition);
  }

  findReadAction(type: GraphQLNamedType): Action | undefined {
    return this.namesOn(type).includes('read') ? this.bindGrants(type, 'read') : undefined;
  }

  private named(
    name: string,
    actual: GraphQLNamedType | undefined,
    home: string | undefined,
  ): [GraphQLNamedType, string] {
    if (!name.includes('#')) {
      if (!actual)
        throw new RuleMistake(`The schema does not give the record's type. Write "Type#${name}".`);
      const isMapped = home !== undefined && !this.scope.index.isA(actual, home);
      return isMapped ? this.parse(`${home}#${name}`) : [actual, name];
    }
    const [type, action] = this.parse(name);
    if (actual && type.name !== home && !this.scope.index.isA(actual, type.name))
      throw new RuleMistake(`${quote(name)} is asked of a record of type ${actual.name}.`);
    return [type, action];
  }

  /** Runs `bind` with `draft` on the stack. Throws if it is already there, which is a cycle. */
  private withoutCycle<T>(draft: Action, bind: () => T): T {
    const names = [...this.inProgress, draft].map(({ coordinate }) => coordinate);
    const circle = names.slice(names.indexOf(draft.coordinate));
    if (circle.length > 1) {
      throw new RuleMistake(
        `Actions refer to each other in a circle: ${circle.join(' → ')}. An action may refer only to ` +
          "itself, with $may and through a relation, as in edit: [{ parent: { $may: 'edit' } }].",
      );
    }
    this.inProgress.push(draft);
    try {
      return bind();
    } finally {
      this.inProgress.pop();
    }
  }

  private bindGrants(type: GraphQLNamedType, name: string): Action {
    const coordinate = `${type.name}#${name}`;
    const known = this.bound.get(coordinate);
    if (known) return known;
    if (!this.namesOn(type).includes(name))
      throw new RuleMistake(
        `${type.name} has no action ${quote(name)}.${suggest(name, this.namesOn(type))}`,
      );

    const declarations = this.declarationsOn(type).filter((each) => declares(each, name));
    const declaredAt = `${declarations.map((each) => each.declaredAt).join(' and ')}, action ${name}`;
    // The action's grants may refer to this draft. Such recursion may need a fetch at each step.
    const draft = {
      ...makeAction(coordinate, declaredAt, ALWAYS),
      cost: Cost.fetches,
      stored: this.scope.stored.of(type),
    };
    const parts = this.withoutCycle(draft, () =>
      declarations.map((each) => this.bind(type, name, each)),
    );
    const report = (message: string): void =>
      this.scope.problems.add(type.name, message, declaredAt);
    reporting({ report }, undefined, () => expectSimpleRecursion(coordinate, parts));
    const action = Object.assign(draft, makeAction(coordinate, declaredAt, join('all', parts)));
    this.bound.set(coordinate, action);
    return action;
  }

  private bind(type: GraphQLNamedType, name: string, declaration: Declaration): Condition {
    const declaredAt = `${declaration.declaredAt}, action ${name}`;
    const place = { ...typeLocation(type), action: name };
    const origin = { ...declaration, declaredAt };
    const binding = new FieldBindingContext(this.scope, place, 'post-op', origin);
    const actions = declaration.content as Record<string, unknown>;
    const grants = actions[name];
    const top = topPosition(actions, binding);
    return reporting(binding, parseGrants([], top), () => {
      if (Array.isArray(grants)) return parseGrants(grants, top);
      throw new RuleMistake(`Expected a list of grants, got ${quote(grants)}.`);
    });
  }

  private parse(coordinate: string): [GraphQLNamedType, string] {
    const { schema } = this.scope.index.endpoint;
    const [typeName = '', name, extra] = coordinate.split('#');
    if (!name || extra !== undefined)
      throw new RuleMistake(`Expected an action such as "Ticket#edit", got ${quote(coordinate)}.`);
    const type = schema.getType(typeName);
    if (isObjectType(type) || isInterfaceType(type)) return [type, name];
    const names = listTypes(schema)
      .filter(
        (each) => (isObjectType(each) || isInterfaceType(each)) && this.namesOn(each).length > 0,
      )
      .map((each) => each.name);
    throw new RuleMistake(
      `${quote(typeName)} is no type with actions.${suggest(typeName, names)} A type that no field ` +
        'returns must be in the types option, or in buildSchemaOptions.orphanedTypes.',
    );
  }

  /** A record fetched through an interface has no known object type, so none may add rules. */
  private expectSameForAll(type: GraphQLNamedType, name: string): void {
    const { index } = this.scope;
    const addsRule = (each: Declaration): boolean =>
      !index.ofType(type).includes(each) &&
      (each.kind === 'actions'
        ? declares(each, name) || declares(each, 'read')
        : !['anyone', 'stored-as', 'expose-actions'].includes(each.kind));
    const stricter = listObjectTypes(index.endpoint.schema, type).find((object) =>
      index.ofType(object).some(addsRule),
    );
    if (!stricter) return;
    throw new RuleMistake(
      `${stricter.name} has rules that the interface ${type.name} lacks. Name the action of each ` +
        `type, such as "${stricter.name}#${name}".`,
    );
  }

  private declarationsOn(type: GraphQLNamedType): Declaration[] {
    const isRecord =
      (isObjectType(type) || isInterfaceType(type)) && !this.scope.index.isRoot(type);
    return isRecord ? this.scope.index.ofType(type).filter(({ kind }) => kind === 'actions') : [];
  }
}

/** Whether a declaration of actions has the named one. */
export function declares({ content }: Declaration, name: string): boolean {
  return isKeyed(content) && Object.hasOwn(content, name);
}

const WORDS_FOR_READ =
  /^(can[_-]?)?(read|view|see|get|list|show|find|fetch|retrieve|browse|access|visible)$/i;

/** Matches synonyms, one wrong letter and swapped letters. Two edits would match `send` and `redo`. */
function resemblesRead(name: string): boolean {
  const sorted = (text: string): string => [...text].sort().join('');
  if (WORDS_FOR_READ.test(name)) return true;
  return nearest(name, ['read'], 1) !== undefined || sorted(name) === sorted('read');
}

function makeAction(coordinate: string, declaredAt: string, condition: Condition): Action {
  const nodes = listNodes(condition);
  const refersToOthers = nodes.some(({ kind }) => kind === 'may');
  // Seeing a record changes nothing, whichever action's grants `read` refers to.
  const limitsChanges =
    !coordinate.endsWith('#read') &&
    nodes.some(
      (node) =>
        node.kind === 'changesOnly' ||
        (node.kind === 'may' && node.followsWrite && node.action.limitsChanges),
    );
  const cost = estimateCost(condition);
  return { coordinate, declaredAt, condition, cost, refersToOthers, limitsChanges };
}

/** The condition under which a rule allows: the caller has its permission, or it does not apply. */
function toAllowCondition({ policy: { permission, condition } }: Rule): Condition {
  const ways: Condition[] = [];
  if (permission !== NOBODY) ways.push({ kind: 'has', permission });
  if (condition !== ALWAYS) ways.push({ kind: 'not', part: condition });
  return { kind: 'any', parts: ways };
}

/** Throws unless an action refers to itself only through a relation, and at most once in a grant. */
function expectSimpleRecursion(coordinate: string, declarations: readonly Condition[]): void {
  const countIn = (condition: Condition): number =>
    listNodes(condition).filter((node) => node.kind === 'may' && node.isSelf).length;
  const mistake = (problem: string, advice: string): RuleMistake =>
    new RuleMistake(`${coordinate} refers to itself ${problem}. ${advice}`);

  const nodes = declarations.flatMap(listNodes).filter((node) => countIn(node) > 0);
  if (nodes.some((node) => node.kind === 'elements' && node.quantifier === 'every'))
    throw mistake(
      'under $every',
      `Only a chain can prove an action: write { relation: { $may: '${coordinate}' } }.`,
    );
  if (
    declarations.some((each) => 'parts' in each && each.parts.some((grant) => countIn(grant) > 1))
  )
    throw mistake('twice in one grant', 'Give each relation a grant of its own.');
  if (declarations.filter((each) => countIn(each) > 0).length > 1)
    throw mistake('in two declarations', 'Keep the grants that do so in one of them.');
}
