// Collects the declarations that apply at each coordinate, from decorators and the `rules` option.
import type { Type } from '@nestjs/common';
import { isInputObjectType, type GraphQLNamedType } from 'graphql';
import {
  ancestry,
  findDeclarations,
  WHOLE_CLASS,
  type Declaration,
} from '../../decorators/declarations.js';
import type { Endpoint } from '../../nest-internals/container.js';
import {
  getTypeMetadata,
  findResolverModel,
  type Handler,
} from '../../nest-internals/type-metadata.js';
import { listMembers, listTypes } from '../shapes.js';
import { argumentProperties, ClassIndex, findPropertyDeclarations } from './class-index.js';

/** A handler, with what is declared on it and on its class. */
interface DeclaredHandler extends Handler {
  readonly declarations: readonly Declaration[];
}

/** What the whole app declares, for every endpoint to pick from. */
export interface AppDeclarations {
  /** The classes in the container, with those that they extend. */
  readonly classes: readonly Type[];
  readonly singletons: readonly Type[];
  readonly handlers: readonly DeclaredHandler[];
  readonly configured: ReadonlyMap<string, readonly Declaration[]>;
}

/** The declarations of one endpoint, by type, field and argument. */
export class DeclarationIndex {
  readonly classes: ClassIndex;
  /** The handlers that this endpoint serves. */
  readonly handlers: readonly DeclaredHandler[];
  /** The declarations that apply somewhere in the schema. Any other may be reported as misplaced. */
  readonly placed = new Set<Declaration>();
  private readonly handlersByCoordinate = new Map<string, DeclaredHandler[]>();
  private readonly ofTypes = new Map<GraphQLNamedType, Declaration[]>();
  private readonly names = new Map<readonly Type[], string[]>();
  private readonly arguments = new Map<string, Map<string, ArgumentDeclarations>>();
  private readonly served: ReadonlySet<Type>;

  constructor(
    readonly endpoint: Endpoint,
    private readonly app: AppDeclarations,
  ) {
    this.classes = new ClassIndex(endpoint);
    this.served = new Set(endpoint.providers);
    this.handlers = app.handlers.filter(({ resolver }) => this.served.has(resolver));
    for (const handler of app.handlers) {
      const coordinate = `${handler.typeName}.${handler.fieldName}`;
      const others = this.handlersByCoordinate.get(coordinate) ?? [];
      this.handlersByCoordinate.set(coordinate, [...others, handler]);
    }
  }

  /** Whether a type's fields are operations. */
  isRoot(type: GraphQLNamedType | undefined): boolean {
    return type !== undefined && this.classes.rootNames.includes(type.name);
  }

  /** A type's rules follow `extends` and interfaces. */
  ofType(type: GraphQLNamedType): readonly Declaration[] {
    let found = this.ofTypes.get(type);
    if (found) return found;
    found = this.place(this.ofClasses(type, this.classes.findClasses(type)));
    this.ofTypes.set(type, found);
    return found;
  }

  /** What stands on some classes of a type as a whole, by a decorator or by the `rules` option. */
  ofClasses(type: GraphQLNamedType, classes: readonly Type[]): Declaration[] {
    return [
      ...findDeclarations(classes, WHOLE_CLASS),
      ...this.typeNames(type, classes).flatMap((name) => this.app.configured.get(name) ?? []),
    ];
  }

  /** The policies on an input type, and whatever else the `rules` option says under its name. */
  ofInputType(type: GraphQLNamedType): readonly Declaration[] {
    const inherited = this.ofClasses(type, this.classes.findClasses(type));
    return this.place([
      ...inherited.filter(({ kind }) => kind === 'pre-op'),
      ...(this.app.configured.get(type.name) ?? []),
    ]);
  }

  /** Whether a type is the named one, or extends or implements it. */
  isA(type: GraphQLNamedType, name: string): boolean {
    return this.typeNames(type, this.classes.findClasses(type)).includes(name);
  }

  /** A field's rules also follow mapped types, whether they stand on a property or on a handler. */
  ofField(type: GraphQLNamedType, field: string): readonly Declaration[] {
    const properties = this.classes.getProperties(type).get(field);
    const classes = this.classes.findClasses(type);
    const owners = properties?.[0]?.owners ?? classes;
    const found = properties
      ? findPropertyDeclarations(properties)
      : findDeclarations(classes, field);
    for (const name of this.typeNames(type, owners)) {
      found.push(...(this.app.configured.get(`${name}.${field}`) ?? []));
      if (isInputObjectType(type)) continue;
      for (const { declarations } of this.handlersWithRules(`${name}.${field}`, owners))
        found.push(...declarations);
    }
    // The rules of a root type apply to each of its fields, since no field leads to the type.
    if (this.isRoot(type) && field !== '_service') found.push(...this.ofType(type));
    return this.place(found);
  }

  /** What a field's args classes declare on an argument, and the property behind it. */
  ofArguments(type: GraphQLNamedType, field: string): Map<string, ArgumentDeclarations> {
    const known = this.arguments.get(`${type.name}.${field}`);
    if (known) return known;
    const classes = this.classes.findClasses(type);
    const methods = [
      ...this.typeNames(type, classes)
        .flatMap((name) => this.handlersAt(`${name}.${field}`))
        .map(({ resolver, method }) => argumentProperties(ancestry(resolver), method)),
      argumentProperties(classes, this.classes.propertyName(type, field)),
    ];
    const found = new Map<string, ArgumentDeclarations>();
    for (const [name, properties] of methods.flatMap((each) => [...each])) {
      const earlier = found.get(name);
      found.set(name, {
        property: earlier?.property ?? properties[0]?.name ?? name,
        declarations: [...(earlier?.declarations ?? []), ...findPropertyDeclarations(properties)],
      });
    }
    this.arguments.set(`${type.name}.${field}`, found);
    return found;
  }

  /** Every declaration that applies anywhere in the schema. */
  everything(): Declaration[] {
    return listTypes(this.endpoint.schema).flatMap((type) => [
      ...this.ofType(type),
      ...(listMembers(type) ?? []).flatMap(({ name }) => [
        ...this.ofField(type, name),
        ...[...this.ofArguments(type, name).values()].flatMap((each) => each.declarations),
      ]),
    ]);
  }

  /** The handlers that this endpoint binds to a coordinate. */
  handlersAt(coordinate: string): DeclaredHandler[] {
    const handlers = this.handlersByCoordinate.get(coordinate) ?? [];
    return handlers.filter(({ resolver }) => this.served.has(resolver));
  }

  /** Marks declarations as placed, and returns them without duplicates. */
  place(declarations: readonly Declaration[]): Declaration[] {
    for (const each of declarations) this.placed.add(each);
    return declarations.length > 1 ? [...new Set(declarations)] : [...declarations];
  }

  /** An endpoint that shares a model but not its resolver serves the bare property, under the same rules. */
  private handlersWithRules(coordinate: string, owners: readonly Type[]): DeclaredHandler[] {
    const own = this.handlersAt(coordinate);
    if (own.length > 0) return own;
    return (this.handlersByCoordinate.get(coordinate) ?? []).filter(
      ({ resolver, isRoot }) => !isRoot && owners.includes(findResolverModel(resolver) as Type),
    );
  }

  private typeNames(type: GraphQLNamedType, classes: readonly Type[]): string[] {
    let names = classes.length > 0 ? this.names.get(classes) : undefined;
    if (names) return names;
    const interfaces = 'getInterfaces' in type ? type.getInterfaces() : [];
    const registered = classes.flatMap((each) => {
      const { output, input } = getTypeMetadata(each);
      return [output, isInputObjectType(type) ? input : undefined];
    });
    names = [...new Set([type, ...interfaces, ...registered].flatMap((each) => each?.name ?? []))];
    this.names.set(classes, names);
    return names;
  }
}

/** What an args class says about one argument. */
interface ArgumentDeclarations {
  readonly property: string;
  readonly declarations: readonly Declaration[];
}
