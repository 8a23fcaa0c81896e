/** The headings of docs/troubleshooting.md that warnings lead to, as anchors. */
export const TOPICS = [
  'a-property-is-undefined',
  'a-record-is-not-found',
  'all-of-data-is-null',
  'two-values-cannot-be-compared',
  'a-path-through-a-list-is-ambiguous',
  'an-enum-is-compared-by-name',
  'everything-is-unauthenticated',
  'the-caller-is-signed-in-only-sometimes',
  'a-public-field-is-refused',
  'a-permission-names-an-action',
  'a-write-is-refused',
  'a-write-goes-through-unchecked',
  'expired-rows-stay-visible',
  'a-rule-has-no-effect',
  'a-large-request-is-refused',
  'a-subscription-is-refused',
] as const;

/** Where a warning is explained. */
export type Topic = (typeof TOPICS)[number];
