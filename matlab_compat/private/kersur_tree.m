function node = kersur_tree(model)
%KERSUR_TREE  The tree of a model. One of format version 1 to 3 is migrated.
%   Such a model has the fields of all its nodes, so each node is a copy of it with another type.
if isfield(model, 'tree')
  node = model.tree;
  return
end
switch model.type
  case 'expansion'
    node = plus_polynomial(model, 'kernel_sum');
  case 'hermite'
    node = plus_polynomial(model, 'hermite_sum');
  case 'flat'
    node = as_node(model, 'flat_series', {});
  case 'surrogate'
    node = chain(model);
  otherwise
    node = model;
end
end

function node = as_node(node, type, children)
node.type = type;
node.children = children;
end

function node = plus_polynomial(model, type)
node = as_node(model, type, {});
if ~isempty(model.tail_powers)
  q = size(model.coef, 2);
  node = as_node(struct('targets', [1:q, 1:q], 'weights', ones(1, 2 * q)), 'weighted_sum', ...
                 {node, as_node(model, 'polynomial', {})});
end
end

function node = chain(model)
parts = cellfun(@kersur_tree, model.expansions, 'UniformOutput', false);
node = as_node(struct('targets', model.targets, 'weights', 1 + 0 * model.targets), ...
               'weighted_sum', parts);
types = {'input_warp', 'input_encoding', 'basis', 'output_warp', 'output_bounds'};
fields = {'input_warps', 'level_counts', 'basis', 'output_warps', 'output_bounds'};
for k = 1:numel(types)
  if isfield(model, fields{k}) && ~isempty(model.(fields{k}))
    node = as_node(model, types{k}, {node});
  end
end
end
