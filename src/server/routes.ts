import { apiRoutes } from '../api/routes/all.js';
import { cloudifyRoutes, fromBlueprint } from '../cloudify/api/routes.js';

export const ROUTES = apiRoutes(cloudifyRoutes, fromBlueprint);
