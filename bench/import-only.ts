import 'tapkit';
