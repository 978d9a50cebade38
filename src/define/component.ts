// The public types of a component, and the helper types that extract the type of its value.

declare const valueType: unique symbol

/** Carries the type of a component's value. Nothing of it exists at run time. */
export interface Provides<T> {
  readonly [valueType]: T
}

/** A component whose value is a `T`. It is also a Fastify plugin, so `app.register` accepts it. */
export interface Component<T = unknown> extends Provides<T> {
  (app: unknown, options: unknown, done: (error?: Error) => void): void
  readonly name: string
}

/** A class that `@AsyncInit()` can mark: it takes no constructor arguments, and has an `init` method. */
export type ComponentClass<Context = never> = new () => { init: (context: Context) => unknown }
/** A result of `defineComponent()`, or a class marked with `@AsyncInit()`. */
export type AnyComponent = Component | ComponentClass
/** The type of a component's value, as in `ValueOf<typeof db>`. */
export type ValueOf<C> = C extends Provides<infer T> ? T : C extends new () => infer Instance ? Instance : never
export type Dependencies = Record<string, AnyComponent>
/** The type of `deps` for a given `dependsOn`: the same keys, each with its component's value. */
export type ValuesOf<D> = { readonly [Key in keyof D]: ValueOf<D[Key]> }
