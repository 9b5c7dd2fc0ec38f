/**
 * The app for one test. By default the two share one transaction, which is rolled back at the end.
 * With `separate`, the app really commits, in a database that is dropped at the end.
 * @param {{ after?: Function, onTestFinished?: Function }} [test] the test's context, which stops the app
 * @param {{ separate?: boolean }} [options]
 */
export function startApp(test?: {
    after?: Function;
    onTestFinished?: Function;
}, { separate }?: {
    separate?: boolean;
}): Promise<TestApp>;
export class TestApp {
    /** @param {number} app */
    constructor(app: number);
    /**
     * As `fetch`. The response also has the app's `statements` that reached the server.
     * @param {string} path
     * @param {RequestInit} [init]
     * @returns {Promise<Response & { statements: string[] }>}
     */
    fetch(path: string, init?: RequestInit): Promise<Response & {
        statements: string[];
    }>;
    /**
     * Sends a POST with a JSON body.
     * @param {string} path
     * @param {unknown} [body]
     */
    post(path: string, body?: unknown): Promise<Response & {
        statements: string[];
    }>;
    /**
     * Runs a statement with `$1`, `$2`, … and gives its rows as PostgreSQL's `to_json` does.
     * @param {string} sql
     * @param {unknown[]} [params]
     * @param {{ database?: string }} [options] the component's first, by default
     * @returns {Promise<Record<string, any>[]>}
     */
    query(sql: string, params?: unknown[], { database }?: {
        database?: string;
    }): Promise<Record<string, any>[]>;
    /**
     * Runs the waiting jobs, and counts them.
     * @returns {Promise<number>}
     */
    runJobs(): Promise<number>;
    stop(): Promise<void>;
    #private;
}
