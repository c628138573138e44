export { SERVICE_NAMES, type ServiceName, type Services, startServices } from './services.js';
