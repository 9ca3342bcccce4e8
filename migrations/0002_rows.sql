insert into garden (id, name, opened) values
  ('hillside', 'Hillside Terraces', '1987-04-12'),
  ('riverside', 'Riverside Walk', '2004-06-01'),
  ('walled', 'The Walled Garden', null);

insert into greenhouse (id, garden, temperature) values
  ('palm-house', 'hillside', 24.5),
  ('vinery', 'walled', 18);

insert into bed (id, name, light, area, garden) values
  ('top', 'Top terrace', 'FULL', 120.5, 'hillside'),
  ('steps', 'By the steps', 'PARTIAL', 32, 'hillside'),
  ('dell', 'The dell', 'SHADE', 64.25, 'hillside'),
  ('bank', 'River bank', 'PARTIAL', 210, 'riverside'),
  ('meadow', 'Water meadow', 'FULL', 480, 'riverside'),
  ('orchard', 'Orchard', 'FULL', 300, 'walled'),
  ('herbs', 'Herb border', 'FULL', 18.75, 'walled');

insert into tree (id, name, height, bed, evergreen, rootstock) values
  ('olive', 'Olive', 420, 'top', true, null),
  ('yew', 'Yew', 900, 'dell', true, null),
  ('willow', 'Goat willow', 750, 'bank', false, null),
  ('alder', 'Alder', 1400, 'bank', false, null),
  ('quince', 'Quince', 350, 'orchard', false, null),
  ('pear', 'Pear', 480, 'orchard', false, 'quince'),
  ('bay', 'Bay', null, 'herbs', true, null);

insert into flower (id, name, height, bed, colour, blooms, uses) values
  ('lavender', 'Lavender', 60, 'top', 'purple', 6, '{scent,tea}'),
  ('rosemary', 'Rosemary', 110, 'top', 'blue', 3, '{cooking,scent}'),
  ('aster', 'Aster', 80, 'steps', 'purple', 9, '{cutting}'),
  ('foxglove', 'Foxglove', 150, 'dell', 'pink', 6, null),
  ('snowdrop', 'Snowdrop', 12, 'dell', 'white', 1, null),
  ('iris', 'Yellow iris', 100, 'bank', 'yellow', 5, '{dye}'),
  ('clover', 'Red clover', 30, 'meadow', 'red', 5, '{fodder,tea}'),
  ('meadowsweet', 'Meadowsweet', 120, 'meadow', 'white', 7, '{scent}'),
  ('thyme', 'Thyme', 20, 'herbs', 'pink', 6, '{cooking}'),
  ('borage', 'Borage', 70, 'herbs', 'blue', 7, '{cooking}');

insert into pollinator (id, name, favourites) values
  ('honeybee', 'Honeybee', '{lavender,borage,pear,willow,thyme,snowdrop}'),
  ('bumblebee', 'Garden bumblebee', '{foxglove,clover,iris,lavender}'),
  ('hoverfly', 'Marmalade hoverfly', '{meadowsweet,aster,quince}'),
  ('admiral', 'Red admiral', '{aster,willow}');

insert into trail (id, name) values ('scent', 'The scent trail'), ('shade', 'Out of the sun');
insert into trail_bed (trail, bed) values
  ('scent', 'top'), ('scent', 'meadow'), ('scent', 'herbs'), ('shade', 'dell'), ('shade', 'bank');

insert into season (id, first_month, last_month) values
  ('late-winter', 1, 2), ('spring', 3, 5), ('summer', 6, 8), ('autumn', 9, 11);
