package secc

import (
	"slices"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

func (s *session) serves(service stack.Service) bool { return slices.Contains(s.Services, service) }

// modes returns the ways of energy transfer on offer, of which DIN takes the first.
func (s *sequence) modes() (modes []iso2.EnergyTransferModeType) {
	if s.serves(stack.DC) {
		modes = append(modes, iso2.EnergyTransferMode_DC_extended)
	}
	if s.serves(stack.AC) && !s.isDIN() {
		modes = append(modes, iso2.EnergyTransferMode_AC_single_phase_core)
		if s.status().Phases != 1 {
			modes = append(modes, iso2.EnergyTransferMode_AC_three_phase_core)
		}
	}
	return modes
}

// services returns the offer of Table 105 (V2G2-416, V2G2-417, V2G2-418, V2G2-419, V2G2-420, V2G2-421).
// Without TLS it is charging with external payment alone (V2G2-632, V2G2-634, V2G2-636, V2G2-639).
// A resumed session keeps its payment (V2G2-741).
func (s *sequence) services(category *iso2.ServiceCategoryType) *iso2.ServiceDiscoveryRes {
	m := &iso2.ServiceDiscoveryRes{}
	m.ChargeService.ServiceType = iso2.ServiceType{
		ServiceID: dialect.ChargeService, ServiceName: new("AC_DC_Charging"), ServiceCategory: iso2.ServiceCategory_EVCharging,
	}
	m.ChargeService.SupportedEnergyTransferMode.EnergyTransferMode = s.modes()

	contract, external := s.takesContracts(), true
	if s.result.Resumed {
		contract = contract && s.Resume.outcome.Contract
		external = !contract
	}
	payments := &m.PaymentOptionList.PaymentOption
	if contract {
		*payments = append(*payments, iso2.PaymentOption_Contract)
	}
	if external {
		*payments = append(*payments, iso2.PaymentOption_ExternalPayment)
	}

	var list iso2.ServiceListType
	add := func(offered bool, id uint16, name string, c iso2.ServiceCategoryType) {
		if offered && s.result.TLS != 0 && (category == nil || *category == c) {
			list.Service = append(list.Service, iso2.ServiceType{ServiceID: id, ServiceName: &name, ServiceCategory: c, FreeService: true})
			m.ServiceList = &list
		}
	}
	add(contract && s.issuesContracts(), dialect.CertificateService, "Certificate", iso2.ServiceCategory_ContractCertificate)
	add(s.Internet, dialect.InternetService, "InternetAccess", iso2.ServiceCategory_Internet)
	return m
}

// parameterSets holds Tables 106 and 107 (V2G2-426, V2G2-427, V2G2-428, V2G2-429).
func parameterSets(service uint16) []iso2.ParameterSetType {
	text := func(name, value string) iso2.ParameterType {
		return iso2.ParameterType{Name: name, Value: iso2.Parameter_stringValue(value)}
	}
	port := func(id int16, protocol string, number iso2.Parameter_intValue) iso2.ParameterSetType {
		return iso2.ParameterSetType{ParameterSetID: id, Parameter: []iso2.ParameterType{text("Protocol", protocol), {Name: "Port", Value: number}}}
	}
	switch service {
	case dialect.CertificateService:
		return []iso2.ParameterSetType{
			{ParameterSetID: dialect.InstallationSet, Parameter: []iso2.ParameterType{text("Service", "Installation")}},
			{ParameterSetID: dialect.UpdateSet, Parameter: []iso2.ParameterType{text("Service", "Update")}},
		}
	case dialect.InternetService:
		return []iso2.ParameterSetType{port(1, "ftp", 20), port(2, "ftp", 21), port(3, "http", 80), port(4, "https", 443)}
	}
	return nil
}

func (s *sequence) offers(id uint16) bool {
	list := s.offered.ServiceList
	return id == dialect.ChargeService ||
		list != nil && slices.ContainsFunc(list.Service, func(service iso2.ServiceType) bool { return service.ServiceID == id })
}

func (s *sequence) serviceDetail(m *iso2.ServiceDetailReq) error {
	if s.detailOf = m.ServiceID; !s.offers(m.ServiceID) { // V2G2-425, V2G2-464
		return refuse(stack.ErrBreach, "FAILED_ServiceIDInvalid", "service %d was not offered", m.ServiceID)
	}
	return nil
}

func (s *sequence) paymentSelection(m *iso2.PaymentServiceSelectionReq) error {
	if !slices.Contains(s.offered.PaymentOptionList.PaymentOption, m.SelectedPaymentOption) { // V2G2-465
		return refuse(stack.ErrBreach, "FAILED_PaymentSelectionInvalid", "payment by %v was not offered", m.SelectedPaymentOption)
	}
	charging := false
	for _, selected := range m.SelectedServiceList.SelectedService {
		id, set := selected.ServiceID, selected.ParameterSetID
		known := set == nil || slices.ContainsFunc(parameterSets(id), func(p iso2.ParameterSetType) bool { return p.ParameterSetID == *set })
		switch {
		case id == dialect.ChargeService && (known || !s.Strict):
			charging = true
		case !s.offers(id) || !known: // V2G2-433, V2G2-467
			return refuse(stack.ErrBreach, "FAILED_ServiceSelectionInvalid", "service %d, or its parameter set, was not offered", id)
		default:
			s.extras = append(s.extras, selected)
		}
	}
	if !charging { // V2G2-804
		return refuse(stack.ErrBreach, "FAILED_NoChargeServiceSelected", "the charge service is not among those selected")
	}
	s.result.Contract = m.SelectedPaymentOption == iso2.PaymentOption_Contract
	switch {
	case s.result.Contract:
		s.state = selectedContract
	case s.result.Protocol == stack.J2847:
		s.state = selected2012
	default:
		s.state = authorizing
	}
	return s.enter(stack.Authorization)
}

// authorization waits for the external payment, or checks the contract's signature (V2G2-856).
func (s *sequence) authorization(m *iso2.AuthorizationReq) error {
	if s.result.Contract && !s.authorized {
		if err := s.authorizeContract(m); err != nil {
			return err
		}
		s.authorized = true
	}
	s.state = discovering
	return s.awaitPayment()
}

// awaitPayment makes the response say Ongoing until the session is paid for.
func (s *sequence) awaitPayment() error {
	s.authorized = s.authorized || s.status().Authorized
	if s.busy = !s.authorized; s.busy && !s.stopping.IsZero() {
		return refuse(stack.ErrAborted, "FAILED", "stopped before the session was authorized")
	}
	return nil
}
