import { listNodes, type Condition } from '../../policy/condition.js';
import { RuleMistake } from '../../policy/wording.js';

/** Throws unless an action refers to itself only as a chain does: through a relation, once in a grant. */
export function expectChain(coordinate: string, declarations: readonly Condition[]): void {
  const countIn = (condition: Condition): number =>
    listNodes(condition).filter((node) => node.kind === 'may' && node.isSelf).length;
  const mistake = (problem: string, cure: string): RuleMistake =>
    new RuleMistake(`${coordinate} refers to itself ${problem}. ${cure}`);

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
