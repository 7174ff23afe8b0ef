import { reportingIgnored } from '../api/ignored-parameters.js';
import { apiRoutes } from '../api/routes/all.js';
import { isClientDefault } from '../cloudify/api/client-defaults.js';
import { labelRoutes } from '../cloudify/api/label-routes.js';
import { cloudifyRoutes, fromBlueprint } from '../cloudify/api/routes.js';
import { listOrCreateToken } from '../cloudify/api/tokens.js';

export const ROUTES = apiRoutes([...cloudifyRoutes, ...labelRoutes, listOrCreateToken], fromBlueprint).map((route) =>
  reportingIgnored(route, isClientDefault),
);
