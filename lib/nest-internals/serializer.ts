// ClassSerializerInterceptor hands graphql copies of what a handler returned. This file traces each
// copy back to its original. test/nest-internals/serializer.spec.ts covers it, on both supported majors.
import { ClassSerializerInterceptor } from '@nestjs/common';
import type { CallHandler, ExecutionContext, Type } from '@nestjs/common';
import { Observable } from 'rxjs';
import { CheckFailure } from '../errors.js';
import loadClassTransformer from './class-transformer.cjs';

type SerializerMethod = (this: object, ...args: unknown[]) => unknown;
type Methods = Partial<Record<string, SerializerMethod>>;

/** One result on its way through a serializer. */
interface Serialization {
  readonly result: unknown;
  /** The result and all that it holds. Listed only if the serializer copies by hand. */
  held?: ReadonlySet<unknown>;
  /** The objects that `@Transform` functions made, each with its property. */
  readonly replacements: Map<unknown, string>;
}

/** What start-up asks of class-transformer. */
export interface Transformer {
  readonly classToPlain: unknown;
  /** Whether a `@Transform` runs on a property when its object is serialized. */
  transforms(target: Type, property: string): boolean;
}

/** `TransformationType.CLASS_TO_PLAIN`. */
const TO_PLAIN = 1;

const originals = new WeakMap<object, unknown>();
const hooked = new WeakSet<object>();
// An executor outlives the serializer's call where a property holds a promise.
const executors = new WeakMap<object, Serialization>();
let running: Serialization | undefined;
let isOutsideGraphQL = false;
let hasSerialized = false;

/** The object that a serializer made `value` from; any other value as it is. */
export function findOriginal(value: unknown): unknown {
  return hasSerialized && isObject(value) ? (originals.get(value) ?? value) : value;
}

/** Watches a serializer class and those that it extends, since a subclass need not call `super`. */
export function hookSerializer(serializer: Type): void {
  if (serializer !== ClassSerializerInterceptor)
    hookSerializer(Object.getPrototypeOf(serializer) as Type);
  const prototype = serializer.prototype as Methods;
  if (hooked.has(prototype)) return;
  hooked.add(prototype);
  if (serializer === ClassSerializerInterceptor) skipOtherTransports(prototype);
  for (const name of ['serialize', 'transformToPlain']) {
    const method = prototype[name];
    if (!method || !Object.hasOwn(prototype, name)) continue;
    prototype[name] = function (value, ...rest) {
      if (isOutsideGraphQL) return method.call(this, value, ...rest);
      const outer = running;
      running ??= { result: value, replacements: new Map() };
      hasSerialized = true;
      try {
        const copy = method.call(this, value, ...rest);
        if (copy !== value) traceUnseenCopy(copy, value, running, this.constructor.name);
        return copy;
      } finally {
        running = outer;
      }
    };
  }
}

/** No rule reads what a REST route or a gateway sends, so that is not traced. */
function skipOtherTransports(prototype: Methods): void {
  const intercept = prototype.intercept as SerializerMethod;
  prototype.intercept = function (context, next) {
    const type = (context as Partial<ExecutionContext>).getType?.<string>() ?? 'graphql';
    const handle = (): Observable<unknown> => untraced((next as CallHandler).handle());
    return intercept.call(this, context, type === 'graphql' ? next : { handle });
  };
}

/** The serializer does its work while a result is being emitted. */
function untraced(results: Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) =>
    results.subscribe({
      next(result) {
        isOutsideGraphQL = true;
        try {
          subscriber.next(result);
        } finally {
          isOutsideGraphQL = false;
        }
      },
      error: (error) => subscriber.error(error),
      complete: () => subscriber.complete(),
    }),
  );
}

/** Loads class-transformer, and records what it copies for a serializer. Throws if it cannot. */
export function hookTransformer(): Transformer {
  const { classToPlain, TransformOperationExecutor, defaultMetadataStorage } =
    loadClassTransformer();
  hookExecutor(TransformOperationExecutor.prototype);
  return {
    classToPlain,
    transforms: (target, property) =>
      defaultMetadataStorage.findTransformMetadatas(target, property, TO_PLAIN).length > 0,
  };
}

function hookExecutor(prototype: Methods): void {
  if (hooked.has(prototype)) return;
  const { transform, applyCustomTransformations } = prototype;
  if (!transform || !applyCustomTransformations) throw new Error('Its version is not supported.');
  hooked.add(prototype);

  prototype.transform = function (source, value, ...rest) {
    if (running && !executors.has(this)) executors.set(this, running);
    const copy = transform.call(this, source, value, ...rest);
    const replacements = isObject(copy) && copy !== value && executors.get(this)?.replacements;
    if (!replacements) return copy;
    const property = replacements.get(value);
    if (property === undefined) originals.set(copy, findOriginal(value));
    else markUntraceable(copy, unreadable(`the @Transform on ${property}`), () => false);
    return copy;
  };
  prototype.applyCustomTransformations = function (value, target, key, ...rest) {
    const result = applyCustomTransformations.call(this, value, target, key, ...rest);
    if (result !== value && isObject(result))
      executors.get(this)?.replacements.set(result, `${(target as Type).name}.${String(key)}`);
    return result;
  };
}

/** Handles a copy that the hooks did not see being made: by hand, or by another class-transformer. */
function traceUnseenCopy(
  copy: unknown,
  value: unknown,
  serialization: Serialization,
  serializer: string,
): void {
  if (!isObject(copy) || originals.has(copy)) return;
  if (Array.isArray(copy) && copy.every((row) => !isObject(row) || originals.has(row))) return;
  const returned = new Set([value].flat());
  // A shallow copy holds the app's own objects, which other handlers may return too.
  const isOwn = (each: object): boolean =>
    returned.has(each) || (serialization.held ??= heldBy(serialization.result)).has(each);
  markUntraceable(copy, unreadable(serializer), (each) => originals.has(each) || isOwn(each));
  if (!Array.isArray(value) && !isOwn(copy)) originals.set(copy, findOriginal(value));
}

function heldBy(result: unknown): Set<unknown> {
  const held = new Set([result]);
  for (const each of held) {
    if (!isObject(each) || ArrayBuffer.isView(each)) continue;
    for (const inner of Object.values(each)) if (isObject(inner)) held.add(inner);
  }
  return held;
}

/** Records `standIn` as the original of a copy and of all that it holds, except known objects. */
function markUntraceable(copy: unknown, standIn: object, isKnown: (each: object) => boolean): void {
  if (!isObject(copy) || ArrayBuffer.isView(copy)) return;
  if (isKnown(copy) || originals.get(copy) === standIn) return;
  originals.set(copy, standIn);
  const visit = (inner: unknown): void => markUntraceable(inner, standIn, isKnown);
  if (copy instanceof Promise) copy.then(visit, () => undefined);
  else Object.values(copy).forEach(visit);
}

/** Fails the check of any rule that reads it. */
function unreadable(maker: string): object {
  const get = (): never => {
    throw new CheckFailure(`a rule reads an object that ${maker} made, not the handler`);
  };
  return new Proxy({}, { get });
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
