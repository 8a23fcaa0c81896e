/**
 * Whether an interceptor is the `CacheInterceptor` of @nestjs/cache-manager, and whether `trackBy` is
 * overridden. It is known by its methods, as that package may be absent and a bundler renames classes.
 */
export function describeCache(interceptor: object): 'shared' | 'has own keys' | undefined {
  let base: object | undefined;
  for (let each: object | null = interceptor; each; each = Reflect.getPrototypeOf(each))
    if (Object.hasOwn(each, 'trackBy') && Object.hasOwn(each, 'isRequestCacheable')) base = each;
  if (!base) return undefined;
  const isOverridden = Reflect.get(interceptor, 'trackBy') !== Reflect.get(base, 'trackBy');
  return isOverridden ? 'has own keys' : 'shared';
}
