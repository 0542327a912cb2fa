// Sets of types, and loops over them. A list of kinds is a `std::tuple`, as that is what a graph shows its
// users.
#pragma once

#include <boost/hana/append.hpp>
#include <boost/hana/basic_tuple.hpp>
#include <boost/hana/count.hpp>
#include <boost/hana/fold_left.hpp>
#include <boost/hana/for_each.hpp>
#include <boost/hana/index_if.hpp>
#include <boost/hana/range.hpp>
#include <boost/hana/type.hpp>
#include <tuple>

namespace omnislam::detail {

namespace hana = boost::hana;

/// The kinds of a list as Hana's values.
template <class List>
inline constexpr auto kinds = nullptr;
template <class... Kinds>
inline constexpr auto kinds<std::tuple<Kinds...>> = hana::make_basic_tuple(hana::type_c<Kinds>...);

template <class X, class List>
inline constexpr std::size_t occurrences = decltype(hana::count(kinds<List>, hana::type_c<X>))::value;

template <class X, class List>
inline constexpr bool is_among = occurrences<X, List> > 0;

/// Where `X` first stands in a list that holds it.
template <class X, class List>
inline constexpr std::size_t index_of = *hana::index_if(kinds<List>, hana::equal.to(hana::type_c<X>));

inline constexpr auto append_if_new = [](auto seen, auto kind) {
  if constexpr (decltype(hana::count(seen, kind))::value > 0) {
    return seen;
  } else {
    return hana::append(seen, kind);
  }
};

/// One list of the kinds in several, each where it first occurs.
template <class... Lists>
using Distinct =
    typename decltype(hana::unpack(hana::fold_left(kinds<decltype(std::tuple_cat(std::declval<Lists>()...))>,
                                                   hana::make_basic_tuple(), append_if_new),
                                   hana::template_<std::tuple>))::type;

/// Calls `f(element, index)` on each element of a tuple.
template <class Tuple, class F>
void for_each(Tuple& tuple, const F& f) {
  hana::for_each(hana::range_c<std::size_t, 0, std::tuple_size_v<Tuple>>,
                 [&](auto i) { f(std::get<i()>(tuple), i); });
}

}  // namespace omnislam::detail
