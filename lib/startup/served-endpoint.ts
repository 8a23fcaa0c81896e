import { isAbstractType, type GraphQLSchema } from 'graphql';
import type { EndpointWatcher } from '../nest-internals/drivers.js';
import type { PlannedEndpoint } from '../plans/plan.js';
import { listMembers, listTypes, type SchemaField } from '../plans/shapes.js';

/** What an endpoint needs of the app that it is part of. */
interface EndpointHost {
  plan(schema: GraphQLSchema): PlannedEndpoint;
  intercept(
    schema: GraphQLSchema,
    planned: PlannedEndpoint,
    protectCopy: (copy: GraphQLSchema) => void,
  ): void;
  /** The endpoint now serves another schema, so the declarations must be checked again. */
  onChange(): void;
  dependsOnCaller(context: object): boolean;
}

interface Version {
  readonly schema: GraphQLSchema;
  readonly outline: ReadonlySet<string>;
  readonly planned: PlannedEndpoint;
}

/** Protects each schema that one endpoint serves: the one that Nest built, and every copy. */
export class ServedEndpoint implements EndpointWatcher {
  private current: Version;
  /** The last copy that had more in it than `current`. A plugin may make one for each request. */
  private extended: Version | undefined;
  private readonly protectedSchemas = new WeakSet<GraphQLSchema>();

  constructor(
    schema: GraphQLSchema,
    private readonly host: EndpointHost,
  ) {
    this.current = this.protect(schema, this.makeVersion(schema));
  }

  /** The plans of the schema that is served. */
  get planned(): PlannedEndpoint {
    return this.current.planned;
  }

  /** Without a schema, looks for fields that were added to the present one. */
  serve(schema = this.current.schema): void {
    if (schema !== this.current.schema || !covers(this.current, outlineSchema(schema)))
      this.planAgain(schema);
  }

  planAgain(schema = this.current.schema): void {
    this.current = this.protect(schema, this.makeVersion(schema));
    this.host.onChange();
  }

  serveOnce(schema: GraphQLSchema): void {
    if (this.protectedSchemas.has(schema)) return;
    const outline = outlineSchema(schema);
    if (covers(this.current, outline)) return void this.protect(schema, this.current);
    if (!this.extended || !covers(this.extended, outline)) this.extended = this.makeVersion(schema);
    this.extended.planned.problems.throwForClient();
    this.protect(schema, this.extended);
  }

  dependsOnCaller(context: object): boolean {
    return this.host.dependsOnCaller(context);
  }

  private makeVersion(schema: GraphQLSchema): Version {
    return { schema, outline: new Set(outlineSchema(schema)), planned: this.host.plan(schema) };
  }

  private protect(schema: GraphQLSchema, version: Version): Version {
    this.host.intercept(schema, version.planned, (copy) => this.serveOnce(copy));
    this.protectedSchemas.add(schema);
    return version;
  }
}

function covers(version: Version, outline: readonly string[]): boolean {
  return outline.every((line) => version.outline.has(line));
}

/** All that plans depend on: one line for each field, argument, and member of an abstract type. */
function outlineSchema(schema: GraphQLSchema): string[] {
  return listTypes(schema).flatMap((type) => [
    ...(isAbstractType(type) ? schema.getPossibleTypes(type) : []).map(
      ({ name }) => `${type.name} = ${name}`,
    ),
    ...(listMembers(type) ?? []).flatMap((slot) =>
      [slot, ...((slot as Partial<SchemaField>).args ?? [])].map(
        (each) => `${type.name}.${slot.name} ${each.name}: ${String(each.type)}`,
      ),
    ),
  ]);
}
